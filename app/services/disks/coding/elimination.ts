// On-the-fly Gaussian elimination over GF(2): each row is reduced as it arrives, so the rank is always known.
import { lowestPiece, PIECES, piecesOf, type Row } from './soliton.ts';

/** All the rows that some rows can be XORed into. */
export class Span {
  readonly #byLowestPiece = new Int32Array(PIECES);
  rank = 0;

  constructor(rows: Iterable<Row> = []) {
    for (const row of rows) this.add(row);
  }

  get isFull(): boolean {
    return this.rank === PIECES;
  }

  contains(row: Row): boolean {
    return this.#reduce(row) === 0;
  }

  /** Whether the row told anything new. */
  add(row: Row): boolean {
    const rest = this.#reduce(row);
    if (rest === 0) return false;
    this.#byLowestPiece[lowestPiece(rest)] = rest;
    this.rank++;
    return true;
  }

  #reduce(row: Row): Row {
    let rest = row;
    while (rest !== 0) {
      const pivot = this.#byLowestPiece[lowestPiece(rest)];
      if (!pivot) break;
      rest ^= pivot;
    }
    return rest;
  }
}

/** How to turn fragments back into pieces. Fragments are numbered as their rows were given. */
export interface DecodingPlan {
  /** In order: XOR the second fragment into the first. */
  steps: [target: number, source: number][];
  /** The fragment that then holds each piece. */
  pieces: number[];
}

interface Equation {
  row: Row;
  fragment: number;
}

const degree = (row: Row) => piecesOf(row).length;

/** The positions of `PIECES` independent rows, or of fewer if the rank is short. */
export function independentRows(rows: readonly Row[]): number[] {
  const span = new Span();
  return rows.flatMap((row, position) => (span.add(row) ? [position] : []));
}

/** One plan serves every sector that was coded with these rows. */
export function planDecoding(rows: readonly Row[]): DecodingPlan | undefined {
  const useful = independentRows(rows);
  if (useful.length < PIECES) return undefined;
  const steps: DecodingPlan['steps'] = [];
  const triangle: Equation[] = [];
  for (const fragment of useful) {
    let arrival: Equation = { row: rows[fragment] ?? 0, fragment };
    for (;;) {
      const piece = lowestPiece(arrival.row);
      let pivot = triangle[piece];
      if (pivot === undefined) {
        triangle[piece] = arrival;
        break;
      }
      // Keeping the sparser row in the triangle saves XORs later.
      if (degree(arrival.row) < degree(pivot.row)) [pivot, arrival] = [arrival, pivot];
      triangle[piece] = pivot;
      steps.push([arrival.fragment, pivot.fragment]);
      arrival.row ^= pivot.row;
    }
  }
  const pieces = triangle.map(({ fragment }) => fragment);
  for (const { row, fragment } of triangle.toReversed()) {
    for (const solved of piecesOf(row).slice(1)) steps.push([fragment, pieces[solved] ?? 0]);
  }
  return { steps, pieces };
}
