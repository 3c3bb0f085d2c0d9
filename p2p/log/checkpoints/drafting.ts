import type { Clock } from '../../ports.ts';
import type { Progress } from '../clocks.ts';
import type { RecordLog } from '../record-log.ts';
import type { Entry } from '../record-table.ts';
import type { Draft, Span } from './checkpoint.ts';
import type { MemberRules, SubjectRules } from './rules.ts';

/** So many operations are judged in one turn of the event loop, unless one subject has more. */
export const SLICE_OPERATIONS = 300;

export interface DraftParts {
  clock: Clock;
  log: RecordLog;
  subjects: SubjectRules;
  members: MemberRules;
}

/** The checkpoint that goes past the log's present ones as far as `advance`, and how many operations it would keep and drop. */
export async function draftFor(
  { clock, log, subjects, members }: DraftParts,
  advance: Progress,
): Promise<Draft & { keeps: number; drops: number }> {
  const { coverage, lineage } = log.checkpoints;
  const authors = new Set([...coverage.spans.keys(), ...Object.keys(advance)]);
  const spanOf = (author: string): Span => ({ upTo: Math.max(coverage.upTo(author), advance[author] ?? 0), kept: [] });
  const spans = new Map(authors.values().map((author) => [author, spanOf(author)]));
  const isOld = (entry: Pick<Entry, 'author' | 'clock'>) =>
    entry.clock <= (spans.get(entry.author)?.upTo ?? 0) && !coverage.drops(entry);
  let [old, keeps] = [0, 0];
  const keep = ({ author, clock }: Entry) => {
    spans.get(author)?.kept.push(clock);
    keeps++;
  };

  const concerned = new Set<string>();
  for await (const rows of log.survey.rows()) {
    for (const { subject } of rows.filter(isOld)) {
      old++;
      if (subject !== null) concerned.add(subject);
    }
  }
  let judged = 0;
  for (const subject of concerned) {
    const history = log.historyOf(subject);
    const dropped = new Set(subjects.dispensable(subject, history, isOld));
    for (const entry of history) if (isOld(entry) && !dropped.has(entry)) keep(entry);
    judged += history.length;
    if (judged < SLICE_OPERATIONS) continue;
    judged = 0;
    await clock.breathe();
  }

  const isQuiet = (author: string) =>
    spans.get(author)?.kept.length === 0 && spans.get(author)?.upTo === log.clocks.of(author);
  const { kept, roll } = members.choose((await log.survey.unguarded()).filter(isOld), isQuiet);
  kept.forEach(keep);
  for (const span of spans.values()) span.kept.sort((a, b) => a - b);
  return { follows: [...lineage], spans, roll, keeps, drops: old - keeps };
}

/** The same checkpoint, but that it also drops the admissions of joins that broke off. */
export function withoutUnused({ members }: DraftParts, { follows, spans, roll }: Draft): Draft {
  const unused = new Set(members.unusedIn(roll));
  const rest = new Map(spans);
  for (const [author, admissions] of Map.groupBy(unused, (each) => each.author)) {
    const { upTo = 0, kept = [] } = spans.get(author) ?? {};
    const clocks = new Set(admissions.map(({ clock }) => clock));
    rest.set(author, { upTo, kept: kept.filter((clock) => !clocks.has(clock)) });
  }
  return { follows, spans: rest, roll: roll.filter((each) => !unused.has(each)) };
}
