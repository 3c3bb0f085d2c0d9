import { Download, FileLock, RefreshCw } from 'lucide-react';
import { useState } from 'react';
import type { DatasetInfo } from '../../app/api/views.ts';
import { formatSize } from '../../app/base/sizes.ts';
import { useAction } from '../agent/queries.ts';
import { goTo } from '../routes.ts';
import { Button, IconButton } from '../ui/button.tsx';
import { counted, formatDate } from '../ui/format.ts';
import { Card, Facts } from '../ui/page.tsx';
import { LockDialog } from './lock-dialog.tsx';
import { isAdded } from './refs.ts';

export function Versions({ dataset, onRetrieve }: { dataset: DatasetInfo; onRetrieve(ref: string): void }) {
  const { name } = dataset;
  const [isExporting, setExporting] = useState(false);
  const stage = useAction('startTransfer', { onDone: () => goTo('transfers') });
  return (
    <Card
      title="Source and versions"
      aside={
        !isAdded(dataset) && (
          <div className="row">
            <Button icon={FileLock} onClick={() => setExporting(true)}>
              Export a lock file
            </Button>
            <Button icon={RefreshCw} onClick={() => stage.mutate({ kind: 'stage', ref: name, refresh: true })}>
              Check for a new version
            </Button>
          </div>
        )
      }
    >
      <Facts
        facts={[
          ['Source', dataset.source.startsWith('list:') ? 'A list of files' : dataset.source],
          ['Owner', dataset.owner?.name],
          ['Also named', dataset.aliases.filter((alias) => alias !== name).join(', ')],
        ]}
      />
      <ul className="items">
        {dataset.versions.map(({ version, bytes, files, createdAt }) => (
          <li key={version}>
            <code className="clipped">{version}</code>
            {version === dataset.version && <span className="badge good">Current</span>}
            <span className="muted grow number">
              {counted(files, 'file')}, {formatSize(bytes)}, {formatDate(createdAt)}
            </span>
            <IconButton
              label={`Retrieve version ${version}`}
              icon={Download}
              onClick={() => onRetrieve(`${name}@${version}`)}
            />
          </li>
        ))}
      </ul>
      {isExporting && <LockDialog name={name} onClose={() => setExporting(false)} />}
    </Card>
  );
}
