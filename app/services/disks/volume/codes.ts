import type { Random } from '../../../../p2p/ports.ts';
import { inGroups } from '../../../base/runs.ts';
import { PIECES, type Row, secretRandom } from '../coding/soliton.ts';
import { lossesSurvived, rowsToSurvive } from '../coding/tolerance.ts';
import type { Share } from '../table/sector-table.ts';
import { ROWS_PER_SHARE } from './geometry.ts';

const MAX_REMEMBERED = 512;
/** Up to this tolerance a code takes about a millisecond to draw, and most draws waste no row. */
const QUICK_TOLERANCE = 2;
const MOST_DRAWS = 8;

/** For each donor, the rows of each share that it gets. */
export type Code = Row[][][];

export const freshRandom = (random: Random) => secretRandom(random.bytes(32));

/** Finding rows that pass the rank check takes milliseconds, so one opening of a disk draws each shape once. */
export class Codes {
  readonly #random: Random;
  readonly #byShape = new Map<string, Code>();

  constructor(random: Random) {
    this.#random = random;
  }

  for(width: number, tolerance: number): Code {
    const shape = `${width} ${tolerance}`;
    const code = this.#byShape.get(shape) ?? this.#draw(width, tolerance);
    this.#byShape.set(shape, code);
    return code;
  }

  /** One row too many would be stored and sent for every sector, and make its share too large for a pooled buffer. */
  #draw(width: number, tolerance: number): Code {
    const random = freshRandom(this.#random);
    const fewestRows = Math.ceil(PIECES / (width - tolerance));
    for (let left = tolerance <= QUICK_TOLERANCE ? MOST_DRAWS : 1; ; left--) {
      const holdings = rowsToSurvive(new Array(width).fill([]), tolerance, random);
      if (left > 1 && holdings.some((rows) => rows.length > fewestRows)) continue;
      return holdings.map((rows) => [...inGroups(rows, ROWS_PER_SHARE)]);
    }
  }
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

/** What is known of the codes that one disk's shares were made from. */
export class CodeBook {
  readonly #numbers = new WeakMap<readonly Row[], number>();
  readonly #margins = new CodeMemo<number>();
  #lastNumber = 0;

  /** Shares of different segments that were made from one code have the same number. */
  numberOf({ rows }: Pick<Share, 'rows'>): number {
    if (!this.#numbers.has(rows)) this.#numbers.set(rows, ++this.#lastNumber);
    return this.#numbers.get(rows) ?? 0;
  }

  /** How many of the shares' donors can be lost; -1 if the shares do not decode. */
  marginOf(shares: readonly Share[]): number {
    const held = [...Map.groupBy(shares, ({ donor }) => donor).values()];
    const key = held.map((some) => some.map((share) => this.numberOf(share)).join('+')).join();
    return this.#margins.get(key, () => lossesSurvived(held.map((some) => some.flatMap(({ rows }) => rows))));
  }
}
