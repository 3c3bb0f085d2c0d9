import * as fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { POLICIES, parsePolicy } from '../../../app/api/policies.ts';
import { seededRandom, zipf } from '../../../app/simulator/random.ts';
import { CachingTimeStack } from '../../../app/store/eviction/policies/caching-time.ts';
import { createPolicy } from '../../../app/store/eviction/policies/registry.ts';
import { WholeCache } from '../../../app/store/eviction/policies/whole-cache.ts';

function cacheOf(name, capacity) {
  const cache = new WholeCache(
    (size) => createPolicy(parsePolicy(name), size),
    () => capacity,
  );
  let now = 0;
  const read = (id, bytes = 1, costSeconds = 1, isGuessed = false) =>
    cache.request({ id: String(id), bytes, costSeconds, isGuessed }, 1000 * now++);
  return { read, has: (id) => cache.has(String(id)) };
}

const range = (prefix, count) => Array.from({ length: count }, (_, index) => `${prefix}${index}`);

describe.each(POLICIES)('%s', (name) => {
  test('names a cached, unspared victim whenever there is one, whatever the order of calls', () => {
    const call = fc.tuple(
      fc.constantFrom('requested', 'requested', 'stored', 'admits', 'removed', 'evict'),
      fc.nat(11).map(String),
      fc.nat(60),
      fc.nat(3),
    );
    fc.assert(
      fc.property(fc.array(call, { maxLength: 200, size: 'max' }), fc.nat(200), (calls, capacity) => {
        const policy = createPolicy(name, () => capacity);
        const cached = new Set();
        for (const [now, [kind, id, bytes, costSeconds]] of calls.entries()) {
          const entry = { id, bytes, costSeconds };
          const isSpared = (other) => Number(other) % 4 === costSeconds;
          const gone = kind === 'evict' ? policy.victim(isSpared, now) : id;
          const candidates = [...cached].filter((other) => !isSpared(other));
          if (kind === 'evict') expect(candidates.length > 0 ? candidates : [undefined]).toContain(gone);
          if (kind === 'requested') policy.requested(entry, now);
          else if (kind === 'admits') policy.admits(entry, bytes, now);
          else if (kind === 'stored') policy.stored(entry, now, cached.add(id));
          else if (cached.delete(gone)) policy.removed(gone, now);
        }
      }),
      { seed: 11, numRuns: 100 },
    );
  });

  test('looks at few entries for each decision', () => {
    const policy = createPolicy(name, () => 5000 * 100);
    const random = seededRandom(3);
    const pick = zipf(random, 5000, 0.7);
    const entryOf = (id) => ({ id: String(id), bytes: 1 + (id % 199), costSeconds: 1 });
    for (let id = 0; id < 5000; id++) policy.stored(entryOf(id), id);
    for (let now = 5000; now < 10_000; now++) policy.requested(entryOf(pick()), now);
    let looks = 0;
    for (let round = 0; round < 1000; round++) {
      policy.removed(
        policy.victim(() => looks++ < 0, 10_000),
        10_000,
      );
    }
    expect(looks / 1000).toBeLessThan(100);
  });
});

test("LRU follows the ENIGMA thesis's worked example", () => {
  const { read } = cacheOf('lru', 3);
  const marks = [7, 0, 1, 2, 0, 3, 0, 4, 2, 3, 0, 3, 2, 1, 2, 0, 1].map((id) => (read(id) ? '*' : '-'));
  expect(marks.join('')).toBe('----*-*----**-*-*');
});

describe('LVCT', () => {
  test('caching time is the size of the distinct cached entries used since', () => {
    const stack = new CachingTimeStack();
    const items = Array.from({ length: 40 }, (_, index) => ({ slot: 0, weight: index % 7 }));
    const random = seededRandom(5);
    let newestFirst = [];
    for (let step = 0; step < 1000; step++) {
      const item = items[Math.floor(random() * items.length)];
      const above = newestFirst.slice(0, newestFirst.indexOf(item)).reduce((sum, other) => sum + other.weight, 0);
      if (newestFirst.includes(item)) expect(stack.cachingTime(item)).toBe(above);
      stack.moveToTop(item);
      if (step % 5 === 0) stack.reweigh(item, step % 13);
      newestFirst = [item, ...newestFirst.filter((other) => other !== item)];
    }
  });

  test('declines a file at its first read and admits it at its second', () => {
    const { read, has } = cacheOf('lvct', 30);
    for (const id of ['a', 'b', 'c', 'new']) read(id, 10);
    expect(has('new')).toBe(false);
    read('new', 10);
    expect(['a', 'b', 'c', 'new'].map(has)).toEqual([false, true, true, true]);
  });
});

test.each(['default', 'lvct', 'gds', 'gdsf', 'lcb-k'])('%s keeps what is costly to fetch again', (name) => {
  const { read, has } = cacheOf(name, 30);
  read('tape', 10, 1000);
  for (const id of ['b', 'c', 'd', 'd', 'e', 'e']) read(id, 10, 1);
  expect(['tape', 'b', 'e'].map(has)).toEqual([true, false, true]);
});

describe('the default policy', () => {
  const cases = [1, 7, 20, 40].flatMap((bytes) =>
    [40, 80].flatMap((set) => [0, 300].map((junk) => [bytes, set, junk])),
  );

  test.each(cases)(
    'with datasets of %i percent, keeps a working set of %i percent through a scan, after %i percent of junk',
    (bytes, set, junk) => {
      const { read, has } = cacheOf('default', 100);
      const working = range('working', Math.floor(set / bytes));
      for (const id of range('junk', Math.floor(junk / bytes))) read(id, bytes);
      for (const id of [...working, ...working, ...working]) read(id, bytes);
      for (const id of range('scan', Math.ceil(200 / bytes))) read(id, bytes);
      expect(working.filter(has)).toEqual(working);
      read('new', bytes);
      read('new', bytes);
      expect(has('new')).toBe(true);
    },
  );

  test.each([
    ['only guessed', 1000, true],
    ['too short to be sure of', 1, false],
  ])('does not give up a working set for a scan whose high cost is %s', (_, seconds, isGuessed) => {
    const { read, has } = cacheOf('default', 100);
    const working = range('working', 4);
    for (const id of [...working, ...working]) read(id, 20, 0.01);
    for (const id of range('scan', 10)) read(id, 20, seconds, isGuessed);
    expect(working.filter(has)).toEqual(working);
  });

  test.each([2, 10])('keeps both a working set and a file from tape through a scan in parts of %i percent', (bytes) => {
    const { read, has } = cacheOf('default', 100);
    const working = range('working', 8);
    for (const id of [...working, ...working, ...working]) read(id, 10, 1);
    read('tape', 5, 100);
    for (const id of range('scan', 400 / bytes)) read(id, bytes, 1);
    expect([...working, 'tape'].filter(has)).toEqual([...working, 'tape']);
  });

  test('takes a first read in place of data that nobody came back to', () => {
    const { read, has } = cacheOf('default', 100);
    for (const id of ['used', 'used', 'once', 'new']) read(id, 45);
    expect(['used', 'once', 'new'].map(has)).toEqual([true, false, true]);
  });
});

test('policy names are read as people write them', () => {
  expect(['LRU', 's3fifo', 'LCB-2', '2Q'].map((name) => parsePolicy(name))).toEqual(['lru', 's3-fifo', 'lcb-k', '2q']);
  expect(() => parsePolicy('mru')).toThrow(/no policy called "mru". Choose from: default, /);
});
