import { useAction } from '../agent/queries.ts';
import { goTo } from '../routes.ts';
import { Dialog } from '../ui/dialog.tsx';
import { Notice } from '../ui/states.tsx';
import { toast } from '../ui/toasts.tsx';

export function RemoveDialog({ name, isForGood, onClose }: { name: string; isForGood: boolean; onClose(): void }) {
  const remove = useAction('remove', {
    showsError: true,
    onDone({ freed }) {
      toast(freed ? `Removed ${name}.` : `Removed the name ${name}. The data stays under its other names.`);
      goTo('datasets');
    },
  });
  return (
    <Dialog
      title="Remove this dataset for everyone?"
      action={{ label: 'Remove', isDangerous: true, run: () => remove.mutate({ ref: name }) }}
      progress={remove}
      onClose={onClose}
    >
      <p>
        <strong>{name}</strong> will leave the catalog of the whole ring, and donors will free what no other dataset
        needs. Files that people have already retrieved are not touched.
      </p>
      {isForGood && <Notice tone="warning">It has no archive, so the ring cannot fetch it again.</Notice>}
    </Dialog>
  );
}
