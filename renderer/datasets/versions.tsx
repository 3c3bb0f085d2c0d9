import { Download, FileDiff, FileLock, Pin, PinOff, RefreshCw, Trash2 } from 'lucide-react';
import { Fragment, useState } from 'react';
import { describeListOrigin } from '../../app/api/about-words.ts';
import { isAdded } from '../../app/api/added.ts';
import type { DatasetInfo } from '../../app/api/views.ts';
import { inert } from '../../app/base/about.ts';
import { formatSize } from '../../app/base/sizes.ts';
import { useAction } from '../agent/queries.ts';
import { goTo } from '../routes.ts';
import { Button, IconButton } from '../ui/button.tsx';
import { counted, formatDate } from '../ui/format.ts';
import { Card, Facts } from '../ui/page.tsx';
import { Changes } from './changes.tsx';
import { FollowChoice, lastCheckOf } from './following.tsx';
import { LockDialog } from './lock-dialog.tsx';
import { RemoveDialog } from './remove-dialog.tsx';
import { UnpinDialog } from './unpin.tsx';

export function Versions({ dataset, onRetrieve }: { dataset: DatasetInfo; onRetrieve(ref: string): void }) {
  const { name, list } = dataset;
  const [isExporting, setExporting] = useState(false);
  const stage = useAction('startTransfer', { onDone: () => goTo('transfers') });
  const [doomed, setDoomed] = useState<string>();
  const [compared, setCompared] = useState<string>();
  const [unpinning, setUnpinning] = useState<string>();
  const pin = useAction('pin');
  return (
    <Card
      title="Source and versions"
      aside={
        <div className="row">
          <Button
            icon={FileLock}
            title="A file that names these very bytes, for a paper or another lab"
            onClick={() => setExporting(true)}
          >
            Export a lock file
          </Button>
          {!isAdded(dataset) && (
            <Button icon={RefreshCw} onClick={() => stage.mutate({ kind: 'stage', ref: name, refresh: true })}>
              Check for a new version
            </Button>
          )}
        </div>
      }
    >
      <Facts
        facts={[
          ['Source', dataset.source.startsWith('list:') ? 'A list of files' : dataset.source],
          ['The list', list && inert(describeListOrigin(list, formatDate(list.at)))],
          ['Last checked', lastCheckOf(dataset)],
          ['Owner', dataset.owner?.name],
          ['Also named', dataset.aliases.filter((alias) => alias !== name).join(', ')],
          ['Check the archive', !isAdded(dataset) && <FollowChoice key="follow" dataset={dataset} />],
        ]}
      />
      <ul className="items">
        {dataset.versions.map(({ version, bytes, files, createdAt, pinned, pinnedBy }, at, all) => (
          <Fragment key={version}>
            <li>
              <code className="clipped">{version}</code>
              {version === dataset.version && <span className="badge good">Current</span>}
              {pinned && <span className="badge">Pinned by {pinnedBy.map((each) => each.name).join(', ')}</span>}
              <span className="muted grow number">
                {counted(files, 'file')}, {formatSize(bytes)}, {formatDate(createdAt)}
              </span>
              {at + 1 < all.length && (
                <Button
                  icon={FileDiff}
                  aria-label={`What changed in version ${version}`}
                  aria-expanded={compared === version}
                  onClick={() => setCompared(compared === version ? undefined : version)}
                >
                  What changed
                </Button>
              )}
              {!dataset.isPrivate && (
                <IconButton
                  label={`${pinned ? 'Unpin' : 'Pin'} version ${version}`}
                  icon={pinned ? PinOff : Pin}
                  busy={pin.isPending && pin.variables.ref === `${name}@${version}`}
                  onClick={() =>
                    pinned ? setUnpinning(`${name}@${version}`) : pin.mutate({ ref: `${name}@${version}` })
                  }
                />
              )}
              {dataset.versions.length > 1 && !dataset.barredBy?.remove && (
                <IconButton
                  label={`Remove version ${version}`}
                  icon={Trash2}
                  onClick={() => setDoomed(`${name}@${version}`)}
                />
              )}
              <IconButton
                label={`Retrieve version ${version}`}
                icon={Download}
                onClick={() => onRetrieve(`${name}@${version}`)}
              />
            </li>
            {compared === version && (
              <li className="changes">
                <Changes key={all[at + 1]?.version} datasetRef={`${name}@${version}`} />
              </li>
            )}
          </Fragment>
        ))}
      </ul>
      {doomed && (
        <RemoveDialog datasetRef={doomed} onRemoved={() => setDoomed(undefined)} onClose={() => setDoomed(undefined)} />
      )}
      {unpinning && <UnpinDialog datasetRef={unpinning} onClose={() => setUnpinning(undefined)} />}
      {isExporting && <LockDialog name={name} onClose={() => setExporting(false)} />}
    </Card>
  );
}
