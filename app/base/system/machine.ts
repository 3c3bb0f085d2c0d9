import type { Machine } from '../machine.ts';
import { systemClock } from './clock.ts';
import { systemDisk } from './disk.ts';
import { HashThreads } from './hash-threads.ts';
import { systemRandom } from './random.ts';

export const systemMachine: Machine = {
  clock: systemClock,
  random: systemRandom,
  disk: systemDisk,
  hashed: new HashThreads().hashed,
};
