import { isAdded } from '../../app/api/added.ts';
import { describeDeed } from '../../app/api/history.ts';
import type { DatasetInfo } from '../../app/api/views.ts';
import { formatDate } from '../ui/format.ts';
import { Card } from '../ui/page.tsx';

export function History({ dataset }: { dataset: DatasetInfo }) {
  return (
    <Card title="History">
      <ul className="items" aria-label="History">
        {dataset.history.map((entry) => (
          <li key={`${entry.at} ${entry.action} ${entry.version}`}>
            <span className="grow">
              <strong>{entry.by}</strong> {describeDeed(entry, isAdded(dataset))}
            </span>
            <span className="muted number">{formatDate(entry.at)}</span>
          </li>
        ))}
      </ul>
    </Card>
  );
}
