import { useState } from 'react';
import { MAX_TOLERANCE } from '../../app/api/disk-choices.ts';
import { useAction } from '../agent/queries.ts';
import { goTo } from '../routes.ts';
import { readSize } from '../ui/amounts.ts';
import { Dialog } from '../ui/dialog.tsx';
import { SelectField, TextField } from '../ui/fields.tsx';
import { counted } from '../ui/format.ts';
import { Snippet } from '../ui/snippet.tsx';
import { Notice } from '../ui/states.tsx';

export const TOLERANCES = Array.from(
  { length: MAX_TOLERANCE + 1 },
  (_, count) => [String(count), count === 0 ? 'None' : counted(count, 'donor')] as const,
);

export function CreateDiskDialog({ onClose }: { onClose(): void }) {
  const [name, setName] = useState('');
  const [size, setSize] = useState('10 GB');
  const [tolerance, setTolerance] = useState('');
  const create = useAction('createDisk', { showsError: true });
  const { bytes, problem } = readSize(size);
  const created = create.data;
  if (created) return <KeyDialog recoveryKey={created.recoveryKey} onClose={() => goTo('disks', created.name)} />;

  const run = () => create.mutate({ name: name.trim(), bytes, tolerance: tolerance ? Number(tolerance) : undefined });
  return (
    <Dialog
      title="New disk"
      action={{ label: 'Create', run, disabled: Boolean(problem) }}
      progress={create}
      onClose={onClose}
    >
      <TextField label="Name" required value={name} onChange={setName} />
      <TextField
        label="Size"
        hint="Only what you write takes space."
        problem={problem}
        value={size}
        onChange={setSize}
      />
      <SelectField
        label="Donors that may fail"
        hint="More is safer, and takes more of the ring's space."
        value={tolerance}
        options={[['', 'Two, or as many as the ring allows'], ...TOLERANCES]}
        onChange={setTolerance}
      />
    </Dialog>
  );
}

export function KeyDialog({ recoveryKey, onClose }: { recoveryKey: string; onClose(): void }) {
  return (
    <Dialog title="Recovery key" onClose={onClose}>
      <p>If this computer is lost, this key is the only way to open the disk on another member.</p>
      <Snippet label="the recovery key" text={recoveryKey} />
      <Notice tone="warning">Keep it away from this computer. Any member who has it can read the disk.</Notice>
    </Dialog>
  );
}

export function RecoverDiskDialog({ onClose }: { onClose(): void }) {
  const [key, setKey] = useState('');
  const [name, setName] = useState('');
  const recover = useAction('recoverDisk', { showsError: true, onDone: (disk) => goTo('disks', disk.name) });
  const run = () => recover.mutate({ key, name: name.trim() || undefined });
  return (
    <Dialog title="Recover a disk" action={{ label: 'Recover', run }} progress={recover} onClose={onClose}>
      <p>The disk opens here, and the computer that had it before can no longer write to it.</p>
      <TextField label="Recovery key" required value={key} onChange={setKey} />
      <TextField label="Name" placeholder="The name that it had" value={name} onChange={setName} />
    </Dialog>
  );
}
