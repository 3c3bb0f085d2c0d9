import type { PolicyName } from '../../../api/policies.ts';
import { Arc, Car } from './arc.ts';
import { Fifo } from './fifo.ts';
import { GreedyDual } from './greedy-dual.ts';
import { Keeper } from './keeper.ts';
import { Lcb } from './lcb.ts';
import { Lirs } from './lirs.ts';
import { Lru } from './lru.ts';
import { Lvct } from './lvct.ts';
import type { Capacity, EvictionPolicy } from './policy.ts';
import { S3Fifo } from './s3-fifo.ts';
import { TwoQueue } from './two-queue.ts';

const makers: Record<PolicyName, (capacity: Capacity) => EvictionPolicy> = {
  keeper: (capacity) => new Keeper(capacity),
  lru: () => new Lru(),
  fifo: () => new Fifo(),
  gds: () => new GreedyDual({ countsUses: false }),
  gdsf: () => new GreedyDual({ countsUses: true }),
  'lcb-k': (capacity) => new Lcb(capacity, 2),
  lvct: (capacity) => new Lvct(capacity),
  '2q': (capacity) => new TwoQueue(capacity),
  lirs: (capacity) => new Lirs(capacity),
  arc: (capacity) => new Arc(capacity),
  car: (capacity) => new Car(capacity),
  's3-fifo': (capacity) => new S3Fifo(capacity),
};

export const createPolicy = (name: PolicyName, capacity: Capacity): EvictionPolicy => makers[name](capacity);
