import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { POLICIES } from '../../../app/api/policies.ts';
import { hashOf, idOf } from '../../../app/catalog/ids.ts';
import { CacheHistory, MOST_ROWS } from '../../../app/store/eviction/history.ts';
import { cachingSettings } from '../../../app/store/eviction/settings.ts';
import { Store } from '../../../app/store/store.ts';
import { until } from '../../support/agents.ts';
import { disk, machine } from '../../support/machine.ts';
import { MiB, scratchFolder, seededBytes } from '../../support/scratch.ts';

const log = { warn() {}, error: ({ err }) => expect.unreachable(err) };
const CHUNK = seededBytes(MiB);
const limitsFor = (chunks) => ({ donatedBytes: (chunks + 0.9) * MiB, localSharePercent: 25 });

/** A real store with room for that many chunks. */
async function storeOf(chunks, settings = {}, pinned = []) {
  const folder = scratchFolder(onTestFinished);
  const history = new CacheHistory(disk, join(folder, 'caching.db'), log);
  const trims = [];
  const guidance = { history, settings: () => cachingSettings.parse(settings), trimmed: (trim) => trims.push(trim) };
  const store = new Store(machine, (dataset) => pinned.some((name) => idOf(name) === dataset), guidance, log);
  await store.open(join(folder, 'store'), limitsFor(chunks));
  onTestFinished(async () => {
    await (await store.detach()).close();
    history.close();
  });
  return {
    store,
    trims,
    held: (...names) => names.map((name) => Math.floor((store.partOf(idOf(name))?.home ?? 0) / MiB)),
    async read(name, length, facts = {}, cache = 'home') {
      const dataset = idOf(name);
      history.learnFacts(dataset, { bytes: length * MiB, chunks: length, ...facts });
      store.space.eviction.requested(dataset, cache, length * MiB);
      for (let index = 0; index < length; index++) {
        await store.put({ dataset, blob: dataset, index, position: index, hash: hashOf(CHUNK) }, CHUNK, cache);
      }
    },
  };
}

const halfHidden = { archive: { latencySeconds: 0, bytesPerSecond: 60e6 }, clientBytesPerSecond: 100e6 };

test('after a read from tape has got in, declined reads still take only their share from a working set', async () => {
  const { read, held } = await storeOf(10, { prefixes: false });
  const [mirror, tape] = [0, 120].map((latencySeconds) => ({ archive: { latencySeconds, bytesPerSecond: 50e6 } }));
  const working = ['a', 'b', 'c', 'd', 'e'];
  for (const name of [...working, ...working]) await read(name, 2, mirror);
  await read('tape', 3, tape);
  for (let part = 1; part <= 10; part++) await read(`scan-${part}`, 2, mirror);
  expect(held('tape', 'scan-10')).toEqual([3, 2]);
  expect(held(...working).reduce((a, b) => a + b)).toBe(10 - 3 - 2);
});

test('equally hot datasets lose their tails in turn, down to their prefixes, and only then does one go', async () => {
  const { store, read, held, trims } = await storeOf(16);
  for (const name of ['a', 'b']) await read(name, 8, halfHidden);
  for (const [room, expected] of [
    [12, [6, 6]],
    [8, [4, 4]],
    [5, [1, 4]],
  ]) {
    await store.setLimits(limitsFor(room));
    expect(held('a', 'b')).toEqual(expected);
  }
  expect(trims.at(-2)).toMatchObject({ reason: 'tail', news: { inCache: 1, intactEnd: 4 } });
  expect(trims.at(-1)).toMatchObject({ reason: 'policy', news: { inCache: 0.25, intactEnd: 1 } });
});

test('with prefixes off, the victim alone is trimmed', async () => {
  const { store, read, held } = await storeOf(16, { prefixes: false });
  for (const name of ['a', 'b']) await read(name, 8, halfHidden);
  await store.setLimits(limitsFor(12));
  expect(held('a', 'b')).toEqual([4, 8]);
});

test.each(POLICIES)('%s runs on a real store, lets in what is read again, and spares a pin', async (policy) => {
  const { store, read, held } = await storeOf(5, { policy }, ['pinned']);
  for (const name of ['pinned', 'old', 'new', 'new', 'new']) await read(name, 2);
  expect(held('pinned', 'old', 'new')).toEqual([2, 1, 2]);
  expect(store.space.freeBytes).toBeGreaterThanOrEqual(0);
});

test('a pin is spared from the moment that it holds, before the store has been told', async () => {
  const pinned = [];
  const { read, held } = await storeOf(4, { policy: 'lru' }, pinned);
  for (const name of ['oldest', 'other']) await read(name, 2);
  pinned.push('oldest');
  await read('new', 2);
  expect(held('oldest', 'other', 'new')).toEqual([2, 0, 2]);
});

test('neither a pin nor a scan in progress is counted as room for another scan', async () => {
  const { store, read, held } = await storeOf(8, {}, ['pinned']);
  for (const name of ['pinned', 'working', 'working', 'also', 'also', 'scan']) await read(name, 2);
  store.spare(idOf('scan'));
  await read('other scan', 2);
  await read('local scan', 2, {}, 'local');
  expect(held('working', 'also', 'other scan')).toEqual([2, 2, 0]);
  const victims = store.space.eviction.victims(['home', 'local']).map(({ dataset }) => dataset);
  expect([...victims]).toEqual(['scan', 'working', 'also'].map((name) => idOf(name)));
});

test('the history is bounded, and one that is damaged is begun again', () => {
  const path = join(scratchFolder(onTestFinished), 'caching.db');
  writeFileSync(path, seededBytes(8192));
  const history = new CacheHistory(disk, path, log);
  for (let at = 0; at < MOST_ROWS + 1000; at++) {
    history.addStep({ cache: 'home', kind: 'requested', dataset: 'a', bytes: 1, at });
  }
  const steps = history.steps('home');
  history.close();
  expect(steps.length).toBeLessThanOrEqual(MOST_ROWS + 256);
  expect(steps.at(-1).at).toBe(MOST_ROWS + 999);
});

test('what is evicted while the drive is away still counts, until it has really gone', async () => {
  const { store, read } = await storeOf(4);
  await read('a', 2);
  await store.shelf.sync();
  const { folder } = store.shelf;
  const evictUnplugged = async (index) => {
    renameSync(folder, `${folder}.away`);
    await store.remove([{ dataset: idOf('a'), blob: idOf('a'), index }]);
  };
  await evictUnplugged(0);
  expect(store.space.usedBytes).toBeGreaterThan(2 * MiB);
  renameSync(`${folder}.away`, folder);
  await until(() => store.space.usedBytes < 2 * MiB);

  await evictUnplugged(1);
  await (await store.detach()).close();
  renameSync(`${folder}.away`, folder);
  await store.open(folder, limitsFor(4));
  expect(store.space.usedBytes).toBeGreaterThan(MiB);
});
