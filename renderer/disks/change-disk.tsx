import { useMutation } from '@tanstack/react-query';
import { useState } from 'react';
import type { DiskView, Prefetch } from '../../app/api/disks.ts';
import { formatSize } from '../../app/base/sizes.ts';
import { agent } from '../agent/client.ts';
import { queryClient, useAction } from '../agent/queries.ts';
import { goTo } from '../routes.ts';
import { readSize } from '../ui/amounts.ts';
import { Dialog } from '../ui/dialog.tsx';
import { SelectField, TextField, Toggle } from '../ui/fields.tsx';
import { toast } from '../ui/toasts.tsx';
import { TOLERANCES } from './new-disk.tsx';

const PREFETCH_NAMES: [Prefetch, string][] = [
  ['off', 'Off'],
  ['sync', 'Synchronous'],
  ['async', 'Asynchronous'],
  ['sarc', 'SARC'],
];

export function DiskSettingsDialog({ disk, onClose }: { disk: DiskView; onClose(): void }) {
  // Sizes are shown rounded, so one that was not touched is not sent.
  const [typedSize, setSize] = useState<string>();
  const [typedCache, setCache] = useState<string>();
  const [tolerance, setTolerance] = useState(String(disk.tolerance));
  const [prefetch, setPrefetch] = useState(disk.prefetch);
  const [shrink, setShrink] = useState(false);
  const size = typedSize === undefined ? undefined : readSize(typedSize);
  const cache = typedCache === undefined ? undefined : readSize(typedCache);
  const isShrinking = size !== undefined && !size.problem && size.bytes < disk.bytes;

  const save = useMutation({
    async mutationFn() {
      const { name } = disk;
      await agent.call('configureDisk', { name, tolerance: Number(tolerance), prefetch, cacheBytes: cache?.bytes });
      if (size) await agent.call('resizeDisk', { name, bytes: size.bytes, shrink });
    },
    onSuccess: onClose,
    onSettled: () => void queryClient.invalidateQueries(),
  });
  const disabled = Boolean(size?.problem ?? cache?.problem) || (isShrinking && !shrink);

  return (
    <Dialog
      title="Change the disk"
      action={{ label: 'Save', run: save.mutate, disabled }}
      progress={save}
      onClose={onClose}
    >
      <div className="columns">
        <TextField
          label="Size"
          problem={size?.problem}
          value={typedSize ?? formatSize(disk.bytes)}
          onChange={setSize}
        />
        <SelectField label="Donors that may fail" value={tolerance} options={TOLERANCES} onChange={setTolerance} />
        <TextField
          label="Cache"
          problem={cache?.problem}
          value={typedCache ?? formatSize(disk.cacheBytes)}
          onChange={setCache}
        />
        <SelectField label="Prefetching" value={prefetch} options={PREFETCH_NAMES} onChange={setPrefetch} />
      </div>
      {isShrinking && (
        <Toggle
          label="Destroy what lies beyond the new size"
          hint="Shrink the file system on the disk first."
          checked={shrink}
          onChange={setShrink}
        />
      )}
    </Dialog>
  );
}

export function RemoveDiskDialog({ name, onClose }: { name: string; onClose(): void }) {
  const [typed, setTyped] = useState('');
  const remove = useAction('removeDisk', {
    showsError: true,
    onDone() {
      toast(`Removed ${name}.`);
      goTo('disks');
    },
  });
  return (
    <Dialog
      title="Remove this disk for good?"
      action={{
        label: 'Remove',
        isDangerous: true,
        disabled: typed.trim() !== name,
        run: () => remove.mutate({ name }),
      }}
      progress={remove}
      onClose={onClose}
    >
      <p>
        All that is on <strong>{name}</strong> is deleted from its donors. The recovery key will not bring it back.
      </p>
      <TextField label="Type its name to confirm" value={typed} onChange={setTyped} />
    </Dialog>
  );
}
