import { randomUUID } from 'node:crypto';
import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { CountingBloomFilter, hashKey } from '../../../app/ring/holders/bloom-index/bloom.ts';
import { localityConfidence } from '../../../app/ring/holders/bloom-index/locality.ts';
import { Summary, SummaryCopy, summaryUpdate } from '../../../app/ring/holders/bloom-index/summary.ts';

const follow = (copy, summary) => copy.apply(summaryUpdate.parse(summary.since(copy.position)));

test('a copy that follows deltas equals the summary, even when updates repeat or come late', () => {
  const step = fc.oneof(fc.tuple(fc.nat(60), fc.boolean()), fc.constantFrom('ask', 'deliver'));
  fc.assert(
    fc.property(fc.array(step, { maxLength: 300, size: 'max' }), (steps) => {
      const [summary, copy, held, inFlight] = [new Summary(randomUUID), new SummaryCopy(), new Map(), []];
      for (const each of steps) {
        if (each === 'ask') inFlight.push(summary.since(copy.position));
        else if (each === 'deliver') for (const update of inFlight.toReversed()) copy.apply(update);
        else {
          summary.set(`key ${each[0]}`, each[1]);
          held.set(`key ${each[0]}`, each[1]);
        }
      }
      follow(copy, summary);
      expect(Buffer.compare(copy.filter.bits, summary.since(undefined).bits)).toBe(0);
      for (const [key, isHeld] of held) expect(copy.filter.mayHave(hashKey(key))).toBe(isHeld);
    }),
    { seed: 7, numRuns: 60 },
  );
});

test('a summary grows with its keys, misses none, and is rarely wrong about others', () => {
  const [summary, copy] = [new Summary(randomUUID), new SummaryCopy()];
  const names = (prefix, count) => Array.from({ length: count }, (_, index) => `${prefix}-${index}`);
  follow(copy, summary);
  for (const name of names('held', 32_000)) summary.set(name, true);
  follow(copy, summary);
  const found = (keys) => keys.filter((key) => copy.filter.mayHave(hashKey(key))).length;
  expect(found(names('held', 32_000))).toBe(32_000);
  expect(found(names('other', 100_000))).toBeLessThan(80);

  summary.set('held-5', false);
  const delta = summary.since(copy.position);
  expect(delta.bits).toBeUndefined();
  expect(delta.flipped.length).toBeLessThanOrEqual(8);
  copy.apply(delta);
  expect(found(['held-5', 'held-6'])).toBe(1);
});

test('a counter that overflows hides no key', () => {
  const filter = new CountingBloomFilter(8, 2);
  const hashes = Array.from({ length: 3000 }, (_, index) => hashKey(String(index)));
  for (const hash of hashes) filter.add(hash);
  for (const hash of hashes.slice(1)) filter.remove(hash);
  expect(filter.mayHave(hashes[0])).toBe(true);
});

test('confidence is the share of neighbours that seem cached', () => {
  const cached = [true, true, true, false, false, true, false];
  const confidence = (index, distance) => localityConfidence((at) => cached[at], index, cached.length, distance);
  expect([confidence(0, 2), confidence(2, 1), confidence(5, 1), confidence(2, 2)]).toEqual([1, 0.5, 0, 0.5]);
});
