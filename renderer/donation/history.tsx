import { useState } from 'react';
import type { Request } from '../../app/api/contract.ts';
import type { HistoryView } from '../../app/api/governor.ts';
import { formatDuration, formatSize } from '../../app/base/sizes.ts';
import { useAgent } from '../agent/queries.ts';
import { BarChart, roundedUp } from '../ui/charts.tsx';
import { Choices } from '../ui/fields.tsx';
import { Card } from '../ui/page.tsx';
import { Answer } from '../ui/states.tsx';

type Span = NonNullable<Request<'history'>['span']>;

const DAY_MS = 86_400_000;
const SPANS = [
  ['day', 'Day'],
  ['week', 'Week'],
  ['month', 'Month'],
  ['year', 'Year'],
] as const;

const formatWait = (seconds: number) => (seconds > 0 ? formatDuration(seconds) : '0 s');
const timeUnit = (seconds: number) => [86_400, 3600, 60].find((unit) => seconds >= 2 * unit) ?? 1;

const MEASURES = [
  { key: 'servedBytes', name: 'Served by this computer', tone: 'local', format: formatSize },
  { key: 'savedBytes', name: 'Archive traffic the ring saved', tone: 'ring', format: formatSize },
  { key: 'savedSeconds', name: 'Waiting the ring saved', tone: 'archive', format: formatWait },
] as const;

export function HistoryCard() {
  const [span, setSpan] = useState<Span>('week');
  const history = useAgent('history', { span }, { everyMs: 15_000, keepPrevious: true });
  return (
    <Card
      title="What has come of it"
      aside={<Choices<Span> label="Period" value={span} options={SPANS} onChange={setSpan} />}
    >
      <Answer to={history}>
        {(answer) => (
          <div className="columns">
            {MEASURES.map((measure) => (
              <Measure key={measure.key} measure={measure} history={answer} />
            ))}
          </div>
        )}
      </Answer>
    </Card>
  );
}

function Measure({
  measure: { key, name, tone, format },
  history,
}: {
  measure: (typeof MEASURES)[number];
  history: HistoryView;
}) {
  const { points, stepMs, totals } = history;
  const most = Math.max(0, ...points.map((point) => point[key]));
  const unit = key === 'savedSeconds' ? timeUnit(most) : 1e6;
  const timeOf = (at: number) =>
    new Date(at).toLocaleString(undefined, {
      month: 'short',
      day: 'numeric',
      hour: stepMs < DAY_MS ? 'numeric' : undefined,
    });
  return (
    <div className="measure">
      <span className="hint">{name}</span>
      <strong>{format(totals[key])}</strong>
      <BarChart
        label={`${name} over time: ${format(totals[key])} in all`}
        top={unit * roundedUp(Math.max(2, most / unit))}
        format={format}
        times={[points[0] ? timeOf(points[0].at) : '', 'now']}
        bars={points.map((point) => ({
          id: point.at,
          title: `${timeOf(point.at)}: ${format(point[key])}`,
          amount: point[key],
        }))}
        tone={tone}
      />
    </div>
  );
}
