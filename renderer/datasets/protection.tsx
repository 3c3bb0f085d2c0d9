import { Pin, PinOff, ShieldCheck, Wrench } from 'lucide-react';
import { useState } from 'react';
import { isAdded } from '../../app/api/added.ts';
import { MOST_COPIES, MOST_PARITY, overrideOf, type ProtectionView } from '../../app/api/protection.ts';
import type { DatasetInfo } from '../../app/api/views.ts';
import { CLASSES, COPIES, type DatasetClass, LEAST_ADDED_COPIES } from '../../app/base/classes.ts';
import { useAction, useAgent } from '../agent/queries.ts';
import { Button } from '../ui/button.tsx';
import { Dialog } from '../ui/dialog.tsx';
import { useDraft } from '../ui/draft.ts';
import { SelectField } from '../ui/fields.tsx';
import { Card } from '../ui/page.tsx';
import { ErrorNotice, Notice, Refusal } from '../ui/states.tsx';
import { ADDED_CLASSES, ClassField } from './classes.tsx';
import { UnpinDialog } from './unpin.tsx';

const PARITY = 'Parity is extra data from which lost pieces are rebuilt, in less room than a copy takes.';

function outlookOf({ survivesLosses: losses }: ProtectionView, dataset: DatasetInfo): string {
  if (losses === null) return 'Not all of it is on computers that are on now.';
  if (losses > 0) return `It survives the loss of any ${losses === 1 ? 'one computer' : `${losses} computers`}.`;
  if (isAdded(dataset) || dataset.pinned) return 'The loss of one computer could lose part of it.';
  return 'If a computer that holds it is lost, its part comes from the archive again.';
}

export function ProtectionCard({ dataset }: { dataset: DatasetInfo }) {
  const { name: ref, barredBy } = dataset;
  const { data: view, error } = useAgent('protection', { ref }, { everyMs: 5000 });
  const [dialog, setDialog] = useState<'unpin' | { openedWith: ProtectionView }>();
  const close = () => setDialog(undefined);
  const pin = useAction('pin', { showsError: true });
  const repair = useAction('repair');
  const isWhole = view?.survivesLosses !== null;
  const buttons = view && (
    <div className="row">
      {!view.isMet && isWhole && (
        <Button icon={Wrench} busy={repair.isPending} onClick={() => repair.mutate({ ref })}>
          Repair now
        </Button>
      )}
      {!barredBy?.setClass && (
        <Button icon={ShieldCheck} onClick={() => setDialog({ openedWith: view })}>
          Change protection
        </Button>
      )}
      <Button
        icon={view.pinned ? PinOff : Pin}
        title="The ring never drops a pinned dataset to make room"
        busy={pin.isPending}
        onClick={() => (view.pinned ? setDialog('unpin') : pin.mutate({ ref }))}
      >
        {view.pinned ? 'Unpin' : 'Pin'}
      </Button>
    </div>
  );
  return (
    <Card title="Protection" aside={buttons}>
      {view && (
        <>
          <p>
            {outlookOf(view, dataset)}{' '}
            {view.pinned ? 'It is pinned, so' : isAdded(dataset) ? 'It has no archive, so' : 'If you pin it,'} the ring
            never drops it to make room.
          </p>
          {view.override && view.chosen?.copies !== undefined && <p>{view.override}</p>}
          {(view.isRepairFailing || (isWhole && !view.isMet)) && (
            <Notice tone="warning">
              It has less protection than was asked for{view.isRepairFailing && ', and its repair is failing'}. The
              details say why.
            </Notice>
          )}
          <details>
            <summary>Details</summary>
            <div className="stack tight">
              <p className="prose">
                {[view.summary, ...(isWhole || view.isRepairFailing ? view.notices : [])].join('\n')}
              </p>
              <p className="hint">
                A donor is a member that lends disk space, and a chunk is a piece of a dataset. {PARITY}
              </p>
            </div>
          </details>
        </>
      )}
      <ErrorNotice error={error} />
      <Refusal error={pin.error} />
      {typeof dialog === 'object' && <ClassDialog dataset={dataset} view={view ?? dialog.openedWith} onClose={close} />}
      {dialog === 'unpin' && <UnpinDialog datasetRef={ref} onClose={close} />}
    </Card>
  );
}

const countsBetween = (least: number, most: number): [string, string][] => [
  ['', 'The usual'],
  ...Array.from({ length: most - least + 1 }, (_, at): [string, string] => [`${least + at}`, `${least + at}`]),
];

const countOf = (chosen: string) => (chosen === '' ? undefined : Number(chosen));

function ClassDialog({ dataset, view, onClose }: { dataset: DatasetInfo; view: ProtectionView; onClose(): void }) {
  const [levels, leastCopies] = isAdded(dataset) ? [ADDED_CLASSES, LEAST_ADDED_COPIES] : [CLASSES, 1];
  const { copies = 0, parity = '' } = view.chosen ?? {};
  const { values, setter } = useDraft({
    class: levels.includes(view.class) ? view.class : 'important',
    copies: copies < leastCopies ? '' : `${copies}`,
    parity: `${parity}`,
  });
  const asked = { class: values.class, copies: countOf(values.copies), parity: countOf(values.parity) };
  const save = useAction('setProtection', { showsError: true, onDone: onClose });
  const isSaved =
    asked.class === view.class && asked.copies === view.chosen?.copies && asked.parity === view.chosen?.parity;
  const run = () => (isSaved ? onClose() : save.mutate({ ref: dataset.name, ...asked }));
  // As with "larder set --class", a level replaces the counts that were set before it.
  const chooseLevel = (level: DatasetClass) => {
    setter('class')(level);
    setter('copies')('');
    setter('parity')('');
  };
  const override = overrideOf(asked, isAdded(dataset));
  const hasFewer = (asked.copies ?? COPIES[asked.class]) < (view.storedCopies ?? view.copies);
  return (
    <Dialog title="Change the protection" action={{ label: 'Save', run }} progress={save} onClose={onClose}>
      <ClassField value={values.class} among={levels} onChange={chooseLevel} />
      {override && <Notice tone="info">{override}</Notice>}
      <div className="columns">
        <SelectField
          label="Copies"
          hint={hasFewer && `It has ${view.storedCopies ?? view.copies} now. The spare ones will be deleted.`}
          value={values.copies}
          options={countsBetween(leastCopies, MOST_COPIES)}
          onChange={setter('copies')}
        />
        <SelectField
          label="Parity"
          hint={PARITY}
          value={values.parity}
          options={countsBetween(0, MOST_PARITY)}
          onChange={setter('parity')}
        />
      </div>
    </Dialog>
  );
}
