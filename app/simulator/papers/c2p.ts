import { DEFAULT_POLICY, type PolicyName } from '../../api/policies.ts';
import { sum } from '../../base/runs.ts';
import { createPolicy } from '../../store/eviction/policies/registry.ts';
import { below, seededRandom, zipf } from '../random.ts';
import { percent, type Table } from '../report/table.ts';
import { SimulatedDonor, type Striped } from '../ring/donor.ts';

const [DONORS, OBJECTS, SEGMENTS, CACHED_SEGMENTS, READS] = [8, 500, 5, 128, 2000];
/** The paper gives no exponent for its power law. */
const EXPONENT = 0.8;
const SEEDS = 20;

/** The C2P paper's case study: segments fall on donors at random, several on one at times. */
export function c2pTables(scale: number): Table[] {
  const rows = (['lru', DEFAULT_POLICY] as const).flatMap((policy) =>
    [false, true].map((cooperates) => {
      const seeds = Array.from({ length: Math.ceil(SEEDS * scale) }, (_, seed) => seed);
      const hits = seeds.flatMap((seed) => segmentHits(policy, cooperates, seed));
      const reads = (test: (count: number) => boolean) => percent(hits.filter(test).length, hits.length);
      const segments = sum(hits);
      return {
        Policy: policy,
        Cooperation: cooperates ? 'on' : 'off',
        'Object hits %': reads((count) => count === SEGMENTS),
        'Partial misses %': reads((count) => count > 0 && count < SEGMENTS),
        'Complete misses %': reads((count) => count === 0),
        'Segment hits %': percent(segments, SEGMENTS * hits.length),
      };
    }),
  );
  return [{ title: 'Co-operative eviction', rows }];
}

/** For each read, how many of its segments were cached. */
function segmentHits(policy: PolicyName, cooperates: boolean, seed: number): number[] {
  const random = seededRandom(seed);
  const donors = Array.from(
    { length: DONORS },
    () =>
      new SimulatedDonor({
        capacityBytes: CACHED_SEGMENTS,
        makePolicy: (capacity) => createPolicy(policy, capacity),
        cooperates,
      }),
  );
  const objects = Array.from({ length: OBJECTS }, (_, index) => {
    const dataset: Striped = { id: String(index), length: 1, prefixEnd: 1, costPerByte: 1, donors: new Set() };
    const places = Array.from({ length: SEGMENTS }, () => below(random, DONORS));
    return { dataset, counts: donors.map((_donor, at) => places.filter((place) => place === at).length) };
  });
  const pick = zipf(random, OBJECTS, EXPONENT);
  return Array.from({ length: READS }, (_, read) => {
    const [object, nowMs] = [objects[pick()], read * 1000];
    let hits = 0;
    for (const [at, donor] of donors.entries()) {
      const count = object?.counts[at];
      if (!count) continue;
      donor.requested(object.dataset, count, nowMs);
      if (donor.bytesOf(object.dataset.id, 0) > 0) hits += count;
      else if (donor.freeBytes + donor.evictableFor(object.dataset, count, nowMs) >= count) {
        donor.store(object.dataset, new Map([[0, count]]), nowMs);
      }
    }
    return hits;
  });
}
