import { Plus, Trash2 } from 'lucide-react';
import { useState } from 'react';
import type { SourcesView } from '../../app/api/sources.ts';
import { useAction } from '../agent/queries.ts';
import { Button, IconButton } from '../ui/button.tsx';
import { Dialog } from '../ui/dialog.tsx';
import { FolderField, Toggle } from '../ui/fields.tsx';
import { Card } from '../ui/page.tsx';

export function Mounts({ mounts }: Pick<SourcesView, 'mounts'>) {
  const [isAdding, setAdding] = useState(false);
  const change = useAction('setMount');
  const add = (
    <Button icon={Plus} onClick={() => setAdding(true)}>
      Add a folder
    </Button>
  );
  return (
    <Card title="Mounted folders" aside={add}>
      <p className="muted">A folder on a NAS can be an archive too. Ask for its datasets by their full paths.</p>
      {mounts.length > 0 && (
        <ul className="items" aria-label="Mounted folders">
          {mounts.map(({ path, offered }) => (
            <li key={path}>
              <span className="clipped grow" title={path}>
                {path}
              </span>
              {offered && <span className="badge active">Read for others</span>}
              <IconButton
                label={`Stop reading ${path}`}
                icon={Trash2}
                onClick={() => change.mutate({ path, use: 'none' })}
              />
            </li>
          ))}
        </ul>
      )}
      {isAdding && <MountDialog onClose={() => setAdding(false)} />}
    </Card>
  );
}

function MountDialog({ onClose }: { onClose(): void }) {
  const [path, setPath] = useState('');
  const [offered, setOffered] = useState(false);
  const save = useAction('setMount', { showsError: true, onDone: onClose });
  const run = () => save.mutate({ path: path.trim(), use: offered ? 'offered' : 'own', mustExist: true });
  return (
    <Dialog title="Add a mounted folder" action={{ label: 'Add', run }} progress={save} onClose={onClose}>
      <FolderField label="Folder" required value={path} onChange={setPath} />
      <Toggle
        label="Read it for other members too"
        hint="They can then get any file in it."
        checked={offered}
        onChange={setOffered}
      />
    </Dialog>
  );
}
