import { ArrowDown, ArrowUp, Download, File, Folder, Globe, Laptop, Pin, SearchX } from 'lucide-react';
import { useState } from 'react';
import type { Request } from '../../app/api/contract.ts';
import { gapsInWords, LONGEST_QUERY, matchesInWords } from '../../app/api/search.ts';
import type { DatasetRow, OrderGaps } from '../../app/api/views.ts';
import { formatSize } from '../../app/base/sizes.ts';
import { useAgent, useTransfers } from '../agent/queries.ts';
import { hrefOf } from '../routes.ts';
import { IconButton } from '../ui/button.tsx';
import { counted, formatAgo, formatShare } from '../ui/format.ts';
import { Meter } from '../ui/meter.tsx';
import { Pager } from '../ui/page.tsx';
import { Answer, Empty, Notice } from '../ui/states.tsx';
import { ClassBadge } from './classes.tsx';
import { FirstSteps } from './first-steps.tsx';
import { isSource } from './refs.ts';
import type { RetrieveRequest } from './retrieve-dialog.tsx';

const PAGE_ROWS = 50;
const MEASURING_POLL_MS = 250;
const INDEXING_POLL_MS = 2000;

type Sort = NonNullable<Request<'datasets'>['sort']>;

const COLUMNS: { title: string; sort: Sort; className: string }[] = [
  { title: 'Name', sort: 'name', className: '' },
  { title: 'Size', sort: 'bytes', className: 'narrow number' },
  { title: 'Cached', sort: 'cached', className: 'wide' },
  { title: 'Protection', sort: 'class', className: 'narrow' },
  { title: 'Last used', sort: 'lastUsedAt', className: 'medium spare' },
  { title: 'Arrived', sort: 'createdAt', className: 'medium optional' },
];

interface CatalogProps {
  query: string;
  onRetrieve(request: RetrieveRequest): void;
  onAdd(): void;
}

/** One page at a time: the agent searches and sorts, so the size of the catalog costs the window nothing. */
export function Catalog({ query, onRetrieve, onAdd }: CatalogProps) {
  const [order, setOrder] = useState({ sort: 'name' as Sort, descending: false });
  const [place, setPlace] = useState({ query, offset: 0 });
  const offset = place.query === query ? place.offset : 0;
  const everyMs = useTransfers().active.length > 0 ? 2000 : 15_000;
  const request = { query: query.slice(0, LONGEST_QUERY), ...order, offset, limit: PAGE_ROWS };
  const page = useAgent('datasets', request, {
    everyMs: (last) =>
      last?.gaps?.unmeasured ? MEASURING_POLL_MS : last?.fileGaps?.unindexed ? INDEXING_POLL_MS : everyMs,
    keepPrevious: true,
  });

  const sortBy = (sort: Sort) => {
    setOrder({ sort, descending: sort === order.sort ? !order.descending : sort !== 'name' });
    setPlace({ query, offset: 0 });
  };
  const direction = order.descending ? 'descending' : 'ascending';

  return (
    <div className="card flush">
      {page.data?.fileGaps && <Notice tone="warning">{gapsInWords(page.data.fileGaps).join('\n')}</Notice>}
      <Answer to={page}>
        {({ total, rows, gaps }) =>
          total === 0 ? (
            <NoDatasets query={query} onAdd={onAdd} />
          ) : (
            <>
              {gaps && <Gaps {...gaps} />}
              <table aria-label="Catalog" aria-busy={page.isPlaceholderData}>
                <thead>
                  <tr>
                    {COLUMNS.map(({ title, sort, className }) => (
                      <th key={title} className={className} aria-sort={sort === order.sort ? direction : undefined}>
                        <button type="button" data-repeats onClick={() => sortBy(sort)}>
                          {title}
                          {sort === order.sort && (order.descending ? <ArrowDown /> : <ArrowUp />)}
                        </button>
                      </th>
                    ))}
                    <th className="action">
                      <span className="unseen">Actions</span>
                    </th>
                  </tr>
                </thead>
                <tbody>
                  {rows.map((row) => (
                    <CatalogRow key={row.name} row={row} onRetrieve={onRetrieve} />
                  ))}
                </tbody>
              </table>
              <Pager total={total} offset={offset} limit={PAGE_ROWS} onMove={(to) => setPlace({ query, offset: to })} />
            </>
          )
        }
      </Answer>
    </div>
  );
}

function Gaps({ unmeasured, silentDonors }: OrderGaps) {
  if (unmeasured > 0) {
    return <Notice tone="info">The order is not final: {counted(unmeasured, 'dataset')} still to measure.</Notice>;
  }
  if (silentDonors === 0) return null;
  return <Notice tone="warning">This order leaves out {counted(silentDonors, 'donor')} that did not answer.</Notice>;
}

function CatalogRow({ row, onRetrieve }: { row: DatasetRow; onRetrieve(request: RetrieveRequest): void }) {
  const { name, bytes, cachedBytes, lastUsedAt } = row;
  return (
    <tr>
      <td>
        <a className="named" href={hrefOf('datasets', name)} title={name}>
          {row.isTree ? <Folder /> : <File />}
          <span className="clipped">{name}</span>
          {row.pinned && <Pin role="img" aria-label="Pinned" />}
          {row.kept.length > 0 && <Laptop role="img" aria-label="Kept on this computer" />}
        </a>
        <Subtitle row={row} />
      </td>
      <td className="number">{formatSize(bytes)}</td>
      <td>
        <div className="share">
          <Meter label="Cached" total={bytes} parts={[{ tone: 'ring', amount: cachedBytes }]} />
          {formatShare(cachedBytes, bytes)}
        </div>
      </td>
      <td>
        <ClassBadge value={row.class} />
      </td>
      <td className="muted spare">{lastUsedAt ? formatAgo(lastUsedAt) : row.isLastUseUnknown ? 'unknown' : 'never'}</td>
      <td className="muted optional">{formatAgo(row.createdAt)}</td>
      <td className="action">
        <IconButton
          label={`Retrieve ${name}`}
          icon={Download}
          onClick={() => onRetrieve({ kind: 'get', datasetRef: name })}
        />
      </td>
    </tr>
  );
}

/** What it is, and how a search found it. */
function Subtitle({ row: { name, title, description, tags, matchedFile, matches } }: { row: DatasetRow }) {
  const what = [description.split('\n')[0] || title, tags.join(', ')].filter(Boolean).join(' · ');
  const file = matchedFile && matchedFile !== name ? `Has the file ${matchedFile}` : '';
  const why = [matches?.length && `Found by ${matchesInWords(matches)}`, file].filter(Boolean).join(' · ');
  if (!what && !why) return null;
  return (
    <div className="why">
      {[what, why].filter(Boolean).map((line) => (
        <span key={line} className="hint clipped" title={line}>
          {line}
        </span>
      ))}
    </div>
  );
}

function NoDatasets({ query, onAdd }: Pick<CatalogProps, 'query' | 'onAdd'>) {
  if (isSource(query)) {
    const text = 'Retrieve saves it on this computer and in the ring. Cache only puts it in the ring, ready for later.';
    return <Empty icon={Globe} title="Ready to fetch" text={text} />;
  }
  if (query) {
    return (
      <p className="unmatched row muted" role="status">
        <SearchX />
        Nothing in the ring matches, by name, description, tag, author, member or file.
      </p>
    );
  }
  return <FirstSteps onAdd={onAdd} />;
}
