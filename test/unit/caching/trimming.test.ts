import { expect, test } from 'vitest';
import { Cooperation } from '../../../app/store/eviction/policies/cooperation.ts';
import { Lru } from '../../../app/store/eviction/policies/lru.ts';
import { prefixBytes } from '../../../app/store/eviction/policies/prefix.ts';
import { nextCut } from '../../../app/store/eviction/policies/trimming.ts';

/** Datasets of four stripes with a prefix of two, read in the given order. */
function donorAfter(reads) {
  const [policy, cooperation, ends] = [new Lru(), new Cooperation(60_000), new Map()];
  for (const id of reads) {
    policy.requested({ id });
    policy.stored({ id, bytes: 4 });
    cooperation.read(id, 0);
    ends.set(id, 4);
  }
  const holding = (id) => ({ end: ends.get(id) ?? 0, prefixEnd: 2, length: 4 });
  const trimOne = () => {
    const { id } = nextCut({ policy, cooperation, holding }, () => false, 0);
    ends.set(id, ends.get(id) - 1);
    if (ends.get(id) === 0) policy.removed(id);
    return id;
  };
  return { cooperation, trim: (stripes) => Array.from({ length: stripes }, trimOne).join('') };
}

test('equally hot datasets lose their tails in turn, then their prefixes, before a hotter one loses anything', () => {
  expect(donorAfter('abhh').trim(10)).toBe('ababaabbhh');
});

test('what peers have broken goes first, the least complete before the rest', () => {
  const { cooperation, trim } = donorAfter('abc');
  cooperation.peerTrimmed({ id: 'b', inCache: 0.5, intactEnd: 1 });
  cooperation.peerTrimmed({ id: 'c', inCache: 0, intactEnd: 0 });
  expect(trim(9)).toBe('ccccbbbba');
});

test('a dataset that peers trimmed to its prefix keeps that prefix', () => {
  const { cooperation, trim } = donorAfter('abc');
  cooperation.peerTrimmed({ id: 'c', inCache: 1, intactEnd: 2 });
  expect(trim(7)).toBe('ccababa');
});

test('one cramped peer cannot evict a hot dataset, and a read mends a broken one', () => {
  const { cooperation, trim } = donorAfter('ahh');
  cooperation.peerTrimmed({ id: 'h', inCache: 0, intactEnd: 0 });
  expect(trim(4)).toBe('aaaa');
  cooperation.read('h', 0);
  expect(cooperation.mostBroken(() => false)).toBeUndefined();
});

test('hit counts decay by a fifth for each idle period', () => {
  const { cooperation } = donorAfter('aaaaa');
  expect([59_000, 60_000, 120_000].map((now) => cooperation.heat('a', now).toFixed(1))).toEqual(['5.0', '4.0', '3.2']);
});

test('the tail arrives just as a reader of the whole dataset would finish', () => {
  const rates = { latencySeconds: 2, collectiveBytesPerSecond: 20e6, clientBytesPerSecond: 89e6 };
  expect(2 + (2e9 - prefixBytes(2e9, rates)) / 20e6).toBeCloseTo(2e9 / 89e6);
  expect(prefixBytes(100e6, rates)).toBe(100e6);
  expect(prefixBytes(2e9, { ...rates, collectiveBytesPerSecond: 500e6 })).toBe(2 * 89e6);
  expect(prefixBytes(2e9, { ...rates, clientBytesPerSecond: 0 })).toBe(2e9);
});
