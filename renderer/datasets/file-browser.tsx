import { ChevronRight, Code, Download, File, Folder } from 'lucide-react';
import { Fragment, useState } from 'react';
import type { FolderEntry } from '../../app/api/gateway.ts';
import { formatSize } from '../../app/base/sizes.ts';
import { useAgent } from '../agent/queries.ts';
import { IconButton } from '../ui/button.tsx';
import { Dialog } from '../ui/dialog.tsx';
import { counted } from '../ui/format.ts';
import { Card, Pager } from '../ui/page.tsx';
import { Answer } from '../ui/states.tsx';
import { Snippets } from './snippets.tsx';

const PAGE_ROWS = 12;

export function FileBrowser({ name, onRetrieve }: { name: string; onRetrieve(ref: string): void }) {
  const [{ folder, offset }, setPlace] = useState({ folder: [name], offset: 0 });
  const [opened, setOpened] = useState<string>();
  const page = useAgent('browse', { ref: folder.join('/'), offset, limit: PAGE_ROWS });
  const enter = (to: string[]) => setPlace({ folder: to, offset: 0 });

  return (
    <Card title="Files" aside={<Trail folder={folder} onEnter={enter} />}>
      <Answer to={page}>
        {({ total, entries }) => (
          <div>
            <ul className="items">
              {entries.map((entry) => {
                const path = [...folder, entry.name];
                return (
                  <li key={entry.name}>
                    <EntryName entry={entry} onEnter={() => enter(path)} />
                    <span className="muted number grow">
                      {entry.isFolder && `${counted(entry.files, 'file')}, `}
                      {formatSize(entry.bytes)}
                    </span>
                    <IconButton
                      label={`Open ${entry.name} in your tools`}
                      icon={Code}
                      onClick={() => setOpened(path.join('/'))}
                    />
                    <IconButton
                      label={`Retrieve ${entry.name}`}
                      icon={Download}
                      onClick={() => onRetrieve(path.join('/'))}
                    />
                  </li>
                );
              })}
            </ul>
            <Pager total={total} offset={offset} limit={PAGE_ROWS} onMove={(to) => setPlace({ folder, offset: to })} />
          </div>
        )}
      </Answer>
      {opened && (
        <Dialog title="Open it in your tools" onClose={() => setOpened(undefined)}>
          <Snippets datasetRef={opened} />
        </Dialog>
      )}
    </Card>
  );
}

function EntryName({ entry: { name, isFolder }, onEnter }: { entry: FolderEntry; onEnter(): void }) {
  const content = (
    <>
      {isFolder ? <Folder /> : <File />}
      <span className="clipped">{name}</span>
    </>
  );
  return isFolder ? (
    <button type="button" className="named bare" title={name} onClick={onEnter}>
      {content}
    </button>
  ) : (
    <span className="named" title={name}>
      {content}
    </span>
  );
}

function Trail({ folder, onEnter }: { folder: string[]; onEnter(folder: string[]): void }) {
  const steps = folder.map((_, depth) => folder.slice(0, depth + 1));
  return (
    <div className="trail muted">
      {steps.map((step) => (
        <Fragment key={step.length}>
          {step.length > 1 && <ChevronRight />}
          <button
            type="button"
            className="bare clipped"
            aria-current={step.length === folder.length}
            onClick={() => onEnter(step)}
          >
            {step.at(-1)}
          </button>
        </Fragment>
      ))}
    </div>
  );
}
