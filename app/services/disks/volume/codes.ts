import { randomBytes } from 'node:crypto';
import { inGroups } from '../../../base/runs.ts';
import { type Row, secretRandom } from '../coding/soliton.ts';
import { lossesSurvived, rowsToSurvive } from '../coding/tolerance.ts';
import type { Share } from '../table/sector-table.ts';
import { ROWS_PER_SHARE } from './geometry.ts';

const MAX_REMEMBERED = 512;

/** For each donor, the rows of each share that it gets. */
export type Code = Row[][][];

export const freshRandom = () => secretRandom(randomBytes(32));

/** Finding rows that pass the rank check takes milliseconds, so one opening of a disk draws each shape once. */
export class Codes {
  readonly #byShape = new Map<string, Code>();

  for(width: number, tolerance: number): Code {
    const shape = `${width} ${tolerance}`;
    const code =
      this.#byShape.get(shape) ??
      rowsToSurvive(new Array(width).fill([]), tolerance, freshRandom()).map((rows) => [
        ...inGroups(rows, ROWS_PER_SHARE),
      ]);
    this.#byShape.set(shape, code);
    return code;
  }
}

const numbers = new WeakMap<readonly Row[], number>();
let lastNumber = 0;

/** Shares of different segments that were made from one code have the same number. */
export function codeNumber({ rows }: Pick<Share, 'rows'>): number {
  if (!numbers.has(rows)) numbers.set(rows, ++lastNumber);
  return numbers.get(rows) ?? 0;
}

/** Keeps what has been worked out about a combination of codes. */
export class CodeMemo<T> {
  readonly #known = new Map<string, T>();

  get(key: string, work: () => T): T {
    const value = this.#known.get(key) ?? work();
    if (this.#known.size >= MAX_REMEMBERED) this.#known.clear();
    this.#known.set(key, value);
    return value;
  }
}

const margins = new CodeMemo<number>();

/** How many of the shares' donors can be lost; -1 if the shares do not decode. */
export function marginOf(shares: readonly Share[]): number {
  const held = [...Map.groupBy(shares, ({ donor }) => donor).values()];
  const key = held.map((some) => some.map(codeNumber).join('+')).join();
  return margins.get(key, () => lossesSurvived(held.map((some) => some.flatMap(({ rows }) => rows))));
}
