import { ChevronRight } from 'lucide-react';
import { useState } from 'react';
import type { Member } from '../../app/api/views.ts';
import { hasCode } from '../../app/base/errors.ts';
import { errorInWindowWords } from '../../app/base/window-remedies.ts';
import { useAction } from '../agent/queries.ts';
import { hrefOf } from '../routes.ts';
import { Dialog } from '../ui/dialog.tsx';
import { Toggle } from '../ui/fields.tsx';
import { counted } from '../ui/format.ts';
import { Notice } from '../ui/states.tsx';
import { toast } from '../ui/toasts.tsx';

const SHOWN_DATASETS = 8;

export function RemoveMemberDialog({ member, onClose }: { member: Member; onClose(): void }) {
  const [takeOver, setTakeOver] = useState(false);
  const [force, setForce] = useState(false);
  const [risk, setRisk] = useState<string>();
  const remove = useAction('removeMember', {
    showsError: true,
    onDone({ name, owned }) {
      if (owned.length > 0) return;
      toast(`Removed ${name} from the ring.`);
      onClose();
    },
  });
  if (remove.data?.owned.length) return <LeftBehind {...remove.data} isTakenOver={takeOver} onClose={onClose} />;

  const isRisk = (error: Error | null) => hasCode(error, 'unavailable');
  const run = () =>
    remove.mutate(
      { member: member.peerId, takeOver, force },
      { onError: (error) => isRisk(error) && setRisk(errorInWindowWords(error)) },
    );
  return (
    <Dialog
      title="Remove this member?"
      action={{ label: 'Remove', isDangerous: true, run, disabled: risk !== undefined && !force }}
      progress={{ isPending: remove.isPending, error: isRisk(remove.error) ? null : remove.error }}
      onClose={onClose}
    >
      <p>
        <strong>{member.name}</strong> will be shut out of the ring, and every invitation made so far will stop working.
      </p>
      <Toggle
        label="Take over what it added or pinned"
        hint="Otherwise that data stays in the ring, and any member may take it over or remove it."
        checked={takeOver}
        onChange={setTakeOver}
      />
      {risk && (
        <>
          <Notice tone="warning">{risk}</Notice>
          <Toggle label="Remove it although data may be lost" checked={force} onChange={setForce} />
        </>
      )}
    </Dialog>
  );
}

interface LeftBehindProps {
  name: string;
  owned: string[];
  isTakenOver: boolean;
  onClose(): void;
}

function LeftBehind({ name, owned, isTakenOver, onClose }: LeftBehindProps) {
  return (
    <Dialog title="The member was removed" onClose={onClose}>
      <p>
        <strong>{name}</strong> had added or pinned {counted(owned.length, 'dataset')},{' '}
        {isTakenOver ? 'which you have taken over.' : 'which any member may now take over or remove.'}
      </p>
      <ul className="items">
        {owned.slice(0, SHOWN_DATASETS).map((each) => (
          <li key={each}>
            <a className="named" href={hrefOf('datasets', each)}>
              <span className="clipped">{each}</span>
              <ChevronRight />
            </a>
          </li>
        ))}
        {owned.length > SHOWN_DATASETS && <li className="muted">And {owned.length - SHOWN_DATASETS} more</li>}
      </ul>
    </Dialog>
  );
}
