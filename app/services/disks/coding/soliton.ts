import { createCipheriv } from 'node:crypto';

/** A sector is cut into this many pieces, so that an equation over them fits one machine word. */
export const PIECES = 32;

/** Says which pieces were XORed to make a fragment: bit i stands for piece i. */
export type Row = number;

/** Yields numbers in [0, 1). */
export type Random = () => number;

/** A repeatable stream that cannot be told without its 32-byte seed. */
export function secretRandom(seed: Uint8Array): Random {
  const keystream = createCipheriv('aes-256-ctr', seed, Buffer.alloc(16));
  const zeros = Buffer.alloc(4096);
  let block = Buffer.alloc(0);
  let used = 0;
  return () => {
    if (used === block.length) [block, used] = [keystream.update(zeros), 0];
    used += 4;
    return block.readUInt32LE(used - 4) / 2 ** 32;
  };
}

/** Draws degrees from 1 to `k` by Luby's robust soliton distribution. */
export function robustSoliton(k: number, c = 0.1, delta = 0.05): (random: Random) => number {
  const ripple = c * Math.log(k / delta) * Math.sqrt(k);
  const spike = Math.min(k, Math.max(1, Math.round(k / ripple)));
  let total = 0;
  const cumulative = Array.from({ length: k }, (_, index) => {
    const degree = index + 1;
    total += degree === 1 ? 1 / k : 1 / (degree * (degree - 1));
    if (degree < spike) total += ripple / (degree * k);
    if (degree === spike) total += (ripple * Math.log(ripple / delta)) / k;
    return total;
  });
  return (random) => {
    const point = random() * total;
    return cumulative.findIndex((bound) => point < bound) + 1;
  };
}

const drawDegree = robustSoliton(PIECES);

export function drawRow(random: Random): Row {
  let row = 0;
  for (let left = drawDegree(random); left > 0; ) {
    const bit = 1 << Math.floor(random() * PIECES);
    if ((row & bit) === 0) left--;
    row |= bit;
  }
  return row;
}

export const lowestPiece = (row: Row): number => 31 - Math.clz32(row & -row);

export function piecesOf(row: Row): number[] {
  const pieces: number[] = [];
  for (let rest = row; rest !== 0; rest &= rest - 1) pieces.push(lowestPiece(rest));
  return pieces;
}
