import { firstIndexWhere } from '../base/runs.ts';

/** Numbers in [0, 1). */
export type Random = () => number;

/** Mulberry32: the same numbers for the same seed. */
export function seededRandom(seed: number): Random {
  let state = seed >>> 0;
  return () => {
    state = (state + 0x6d2b79f5) >>> 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
}

export const below = (random: Random, limit: number) => Math.floor(random() * limit);

export const normal = (random: Random) => Math.sqrt(-2 * Math.log(1 - random())) * Math.cos(2 * Math.PI * random());

export const logNormal = (random: Random, median: number, sigma: number) => median * Math.exp(sigma * normal(random));

/** Draws ranks from 0, each with a chance proportional to 1 / (rank + 1)^exponent. */
export function zipf(random: Random, count: number, exponent: number): () => number {
  let total = 0;
  const limits = Float64Array.from({ length: count }, (_, rank) => {
    total += (rank + 1) ** -exponent;
    return total;
  });
  return () => {
    const target = random() * total;
    return firstIndexWhere(count - 1, (rank) => (limits[rank] ?? total) > target);
  };
}

export function shuffled<T>(random: Random, items: readonly T[]): T[] {
  return items
    .map((item) => ({ item, key: random() }))
    .sort((a, b) => a.key - b.key)
    .map(({ item }) => item);
}
