// LT decoding can fail by chance. Here chance is taken out: rows are drawn until every tolerated loss leaves full rank.

import { sum } from '../../../base/runs.ts';
import { Span } from './elimination.ts';
import { drawRow, type Random, type Row } from './soliton.ts';

/** The rows that each donor holds of one sector. */
export type Holdings = readonly (readonly Row[])[];

const DRAWS_PER_ROW = 3000;
/** A donor that needs no new share otherwise is given one only once the others hold this many rows more. */
const RELUCTANCE = 2;

function* subsets(size: number, from: number, end: number): Generator<number[]> {
  if (size === 0) return yield [];
  for (let first = from; first <= end - size; first++) {
    for (const rest of subsets(size - 1, first + 1, end)) yield [first, ...rest];
  }
}

/** The groups of survivors that could not decode. */
function shortfalls(holdings: Holdings, losses: number): { donors: number[]; span: Span }[] {
  return subsets(Math.max(0, holdings.length - losses), 0, holdings.length)
    .map((donors) => ({ donors, span: new Span(donors.flatMap((donor) => holdings[donor] ?? [])) }))
    .filter(({ span }) => !span.isFull)
    .toArray();
}

/** How many donors can be lost, whichever they are; -1 if the sector cannot be decoded even now. */
export function lossesSurvived(holdings: Holdings): number {
  let losses = 0;
  while (shortfalls(holdings, losses).length === 0) losses++;
  return losses - 1;
}

/**
 * The rows that each donor must be given so that any `losses` of them can be lost. Of the robust soliton's draws,
 * the one that raises the rank of most groups of survivors is kept, which leaves almost no reception overhead.
 */
export function rowsToSurvive(holdings: Holdings, losses: number, random: Random, draw = drawRow): Row[][] {
  if (holdings.length <= losses) throw new RangeError(`${holdings.length} donors cannot survive ${losses} losses`);
  const donors = holdings.map((held, index) => ({ index, held: held.length, added: [] as Row[] }));
  const burden = ({ held, added }: (typeof donors)[number]) =>
    held + added.length + (held > 0 && added.length === 0 ? RELUCTANCE : 0);
  for (let short = shortfalls(holdings, losses); short.length > 0; short = short.filter(({ span }) => !span.isFull)) {
    const groupsOf = (index: number) => short.filter((group) => group.donors.includes(index));
    const donor = donors
      .filter(({ index }) => groupsOf(index).length > 0)
      .reduce((lightest, next) => (burden(next) < burden(lightest) ? next : lightest));
    const spans = groupsOf(donor.index).map(({ span }) => span);
    const row = mostUsefulRow(spans, () => draw(random));
    donor.added.push(row);
    for (const span of spans) span.add(row);
  }
  return donors.map(({ added }) => added);
}

function mostUsefulRow(spans: Span[], draw: () => Row): Row {
  let best = { row: 0, misses: spans.length };
  for (let draws = 0; best.misses > 0 && (draws < DRAWS_PER_ROW || best.row === 0); draws++) {
    const row = draw();
    let misses = 0;
    for (const span of spans) if (span.contains(row) && ++misses >= best.misses) break;
    if (misses < best.misses) best = { row, misses };
  }
  return best.row;
}

/** The chance that at most `losses` are away, if each donor is online independently with its own probability. */
export function chanceOfAtMost(losses: number, onlineChances: readonly number[]): number {
  let exactly = [1];
  for (const online of onlineChances) {
    const before = exactly;
    exactly = [...before, 0].map((chance, away) => chance * online + (before[away - 1] ?? 0) * (1 - online));
  }
  return sum(exactly.slice(0, Math.max(0, losses + 1)));
}
