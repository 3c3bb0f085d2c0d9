import { Pencil } from 'lucide-react';
import { useState } from 'react';
import { isAdded } from '../../app/api/added.ts';
import type { DatasetInfo } from '../../app/api/views.ts';
import { useAction, useStatus } from '../agent/queries.ts';
import { Button } from '../ui/button.tsx';
import { Dialog } from '../ui/dialog.tsx';
import { Field, TextField } from '../ui/fields.tsx';
import { Card } from '../ui/page.tsx';

function Tags({ tags }: { tags: string[] }) {
  if (tags.length === 0) return null;
  return (
    <ul className="tags" aria-label="Tags">
      {tags.map((tag) => (
        <li key={tag} className="badge">
          {tag}
        </li>
      ))}
    </ul>
  );
}

/** What members have written about a dataset. */
export function DescriptionCard({ dataset }: { dataset: DatasetInfo }) {
  const { description, tags, owner } = dataset;
  const [isEditing, setEditing] = useState(false);
  const { peerId } = useStatus();
  const holder = isAdded(dataset) && owner?.isMember && owner.peerId !== peerId ? owner.name : undefined;
  const isEmpty = description === '' && tags.length === 0;
  const edit = (
    <Button icon={Pencil} onClick={() => setEditing(true)}>
      {isEmpty ? 'Describe it' : 'Edit description'}
    </Button>
  );
  return (
    <Card title="Description" aside={holder ? undefined : edit}>
      {description && <p className="prose">{description}</p>}
      <Tags tags={tags} />
      {isEmpty && (
        <p className="muted">
          {holder ? `${holder} added it, and has not described it.` : 'A few words and tags help a search to find it.'}
        </p>
      )}
      {isEditing && <DescribeDialog dataset={dataset} onClose={() => setEditing(false)} />}
    </Card>
  );
}

function DescribeDialog({ dataset, onClose }: { dataset: DatasetInfo; onClose(): void }) {
  const [text, setText] = useState<string>();
  const [tags, setTags] = useState<string>();
  const save = useAction('describe', { showsError: true, onDone: onClose });
  // A field that was not touched is not sent, so it cannot undo what a colleague has written meanwhile.
  const run = () => save.mutate({ ref: dataset.name, text, tags: tags === undefined ? undefined : [tags] });
  const hint = dataset.isPrivate ? 'It stays on this computer until you share the dataset.' : 'Every member sees it.';
  return (
    <Dialog title={`Describe ${dataset.name}`} action={{ label: 'Save', run }} progress={save} onClose={onClose}>
      <Field label="What it is" hint={hint}>
        {(attributes) => (
          <textarea
            {...attributes}
            className="writing"
            rows={6}
            value={text ?? dataset.description}
            onChange={(event) => setText(event.target.value)}
          />
        )}
      </Field>
      <TextField
        label="Tags"
        hint="With commas between them."
        value={tags ?? dataset.tags.join(', ')}
        onChange={setTags}
      />
    </Dialog>
  );
}
