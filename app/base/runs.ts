import { z } from 'zod';

export { inGroups } from '../../p2p/groups.ts';

/** Half open. */
export type Run = [start: number, end: number];

export const runSchema = z.tuple([z.int().nonnegative(), z.int().nonnegative()]);

export function runsOf(ascending: Iterable<number>): Run[] {
  const runs: Run[] = [];
  for (const number of ascending) {
    const last = runs.at(-1);
    if (last?.[1] === number) last[1]++;
    else runs.push([number, number + 1]);
  }
  return runs;
}

export function* numbersIn(runs: Iterable<Run>): Generator<number> {
  for (const [start, end] of runs) for (let number = start; number < end; number++) yield number;
}

export function sum(amounts: Iterable<number>): number;
export function sum<T>(items: Iterable<T>, amountOf: (item: T) => number): number;
export function sum<T>(items: Iterable<T>, amountOf: (item: T) => number = Number): number {
  let total = 0;
  for (const item of items) total += amountOf(item);
  return total;
}

/** The first index below `length` that passes `test`, which must be false and then true. Otherwise `length`. */
export function firstIndexWhere(length: number, test: (index: number) => boolean): number {
  let [low, high] = [0, length];
  while (low < high) {
    const middle = Math.floor((low + high) / 2);
    if (test(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}
