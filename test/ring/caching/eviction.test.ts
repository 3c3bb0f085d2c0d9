import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { deferrals, run, startRing, until, untilOnline } from '../../support/agents.ts';
import { startNginx } from '../../support/nginx.ts';
import { MiB, seededBytes, sha256 } from '../../support/scratch.ts';
import { lacksProgram } from '../../support/tools.ts';

const DONATION_MIB = 20;
const range = (prefix, count) => Array.from({ length: count }, (_, index) => `${prefix}-${index}`);

describe.skipIf(lacksProgram('nginx'))('three donors that are short of room', () => {
  const { defer, cleanUp } = deferrals();
  let nginx, donors, reader;
  beforeAll(async () => {
    nginx = await startNginx(defer);
    donors = await startRing(defer, 3);
    [reader] = donors;
  });
  afterAll(cleanUp);

  const onAll = (method, request) => Promise.all(donors.map((donor) => donor.call(method, request)));
  const donate = (mib, localSharePercent = 0) =>
    onAll('donate', { bytes: mib * MiB, localSharePercent, handOver: false });

  let isUsed = false;
  beforeEach(async () => {
    if (isUsed) await donate(0);
    isUsed = true;
    await donate(DONATION_MIB);
    await onAll('configureCaching', { policy: 'default', prefixes: true, cooperation: true });
    for (const donor of donors) {
      await until(async () => (await donor.call('members')).every(({ donatedBytes }) => donatedBytes > 0));
    }
  });

  async function transfer(request, agent = reader) {
    const { result, error } = (await Array.fromAsync(agent.client.follow('runTransfer', request))).at(-1);
    if (error) throw new Error(error.message);
    return result;
  }
  const publish = (name, mib) => nginx.put(name, seededBytes(mib * MiB, name));
  const get = (ref, name, agent = reader) => transfer({ kind: 'get', ref, name, path: agent.newPath() }, agent);
  const getNew = (name, mib) => get(publish(name, mib), name);
  const stageNew = (name, mib) => transfer({ kind: 'stage', ref: publish(name, mib), name });
  const cachedMib = async (ref) => (await reader.call('has', { ref })).cachedBytes / MiB;
  const heardBy = (ref, reads) =>
    until(async () => (await onAll('datasetCaching', { ref })).every(({ heat }) => heat >= reads));

  async function workingSetAfterScan(prefix, beforeScan = async () => {}) {
    const working = range(`${prefix}-working`, 6);
    for (const name of working) await getNew(name, 6);
    for (const agent of donors.slice(0, 2)) for (const name of working) await get(name, undefined, agent);
    await heardBy(working.at(-1), 3);
    await beforeScan();
    for (const name of range(`${prefix}-scan`, 10)) await getNew(name, 6);
    await getNew(`${prefix}-large`, 3 * DONATION_MIB);
    for (const donor of donors) expect(donor.du()).toBeLessThanOrEqual(DONATION_MIB * MiB);
    return (await Promise.all(working.map(cachedMib))).reduce((a, b) => a + b) / 36;
  }

  // First, as a donor that gives nothing for a moment counts as lost, and the repair for that would patch part of the tail.
  test('a trimmed dataset keeps its start, and a read patches only the tail', async () => {
    await getNew('trimmed', 24);
    const { archives } = await reader.call('caching');
    expect(archives).toMatchObject([{ origin: new URL(publish('any', 0)).origin }]);
    await donate(5);
    const { holders } = await reader.call('chunkMap', { ref: 'trimmed' });
    expect(Math.max(...holders.map(({ runs }) => runs.at(-1)[1]))).toBeLessThanOrEqual(12);
    const kept = await cachedMib('trimmed');
    expect(kept).toBeGreaterThanOrEqual(9);

    await donate(DONATION_MIB);
    const again = await reader.get('trimmed');
    expect(again.from.archive).toBe((24 - kept) * MiB);
    expect(sha256(again.content)).toBe(sha256(seededBytes(24 * MiB, 'trimmed')));
  });

  test('a scan of twice the ring leaves the working set, even after a restart, and what is read again gets in', async () => {
    await donate(DONATION_MIB, 25);
    const restart = async () => {
      await Promise.all([donors[0].stop(), donors[1].stop(), donors[2].kill()]);
      await Promise.all(donors.map((donor) => donor.start()));
      await untilOnline(donors);
    };
    expect(await workingSetAfterScan('kept', restart)).toBeGreaterThanOrEqual(0.9);

    await getNew('newcomer', 30);
    expect(await cachedMib('newcomer')).toBeLessThan(30);
    for (const reads of [1, 2]) {
      await heardBy('newcomer', reads);
      await get('newcomer');
    }
    expect(await cachedMib('newcomer')).toBe(30);
  });

  test('under LRU, chosen from the command line, the same scan flushes it', async () => {
    for (const donor of donors) expect((await donor.json('caching', '--policy', 'LRU')).policy).toBe('lru');
    expect(await workingSetAfterScan('flushed')).toBeLessThan(0.1);
    expect(await reader.cli('caching', '--policy', 'mru')).toMatchObject({ status: 2 });
  });

  test('LVCT declines a first read, which still arrives, and admits a stage', async () => {
    await onAll('configureCaching', { policy: 'lvct' });
    await getNew('filler', 3 * DONATION_MIB);
    expect(sha256((await reader.get(publish('declined', 6), '--name', 'declined')).content)).toBe(
      sha256(seededBytes(6 * MiB, 'declined')),
    );
    expect(await cachedMib('declined')).toBe(0);
    await stageNew('staged', 12);
    expect(await cachedMib('staged')).toBe(12);
  });

  test('donors evict what a cramped peer has broken before what their own policy would', async () => {
    await onAll('configureCaching', { prefixes: false, policy: 'fifo' });
    await getNew('older', 12);
    await getNew('newer', 12);
    const [cramped, ...others] = donors;
    // Only this donor ranks `newer` last.
    await get('older');
    await get('newer');
    await get('older');
    await heardBy('older', 3);
    await cramped.call('configureCaching', { policy: 'lru' });
    await cramped.donate('5M');
    await until(async () => (await cramped.call('caching')).trims[0]?.dataset === 'newer');
    await until(async () =>
      (await onAll('datasetCaching', { ref: 'newer' })).every(({ peersTrimmed }, at) => at === 0 || peersTrimmed),
    );
    for (const donor of others) await donor.donate('5M');
    expect([await cachedMib('older'), await cachedMib('newer')]).toEqual([12, 0]);
    expect((await others[0].call('caching')).trims[0]).toMatchObject({ dataset: 'newer', reason: 'peers' });
  });

  test('what is read at random is trimmed by use, and many small reads count as one', async () => {
    await stageNew('grid', 24);
    for (let start = 18 * MiB; start < 24 * MiB; start += MiB / 4) {
      await Array.fromAsync(await reader.client.content({ ref: 'grid', start, end: start + MiB / 4 - 1 }));
    }
    await until(async () => (await onAll('datasetCaching', { ref: 'grid' })).every((each) => each.readAtRandom));
    expect((await donors[1].call('datasetCaching', { ref: 'grid' })).heat).toBe(1);
    await donate(4);
    expect(await cachedMib('grid')).toBeLessThan(12);
    const { holders } = await reader.call('chunkMap', { ref: 'grid' });
    const isHeld = (ordinal) =>
      holders.some(({ runs }) => runs.some(([start, end]) => start <= ordinal && ordinal < end));
    expect([18, 19, 20, 21, 22, 23].every(isHeld)).toBe(true);
  });

  test('a donor that hears of a read prefetches its cold part', async () => {
    await stageNew('cold', 12);
    await donors[2].stop();
    await donors[2].start();
    await untilOnline(donors);
    await Array.fromAsync(await reader.client.content({ ref: 'cold', start: 0, end: 0 }));
    await until(async () => (await donors[2].call('caching')).prefetchedBytes >= 3 * MiB);
  });

  test('bulk has says where data lives, and follows evictions', async () => {
    const url = publish('wide', 6);
    await transfer({ kind: 'stage', ref: url, name: 'wide' });
    await transfer({ kind: 'stage', ref: publish('lazy', 1), name: 'lazy', lazy: true });
    const ask = (input, ...flags) => run(donors[1].command('has', ...flags), { input, env: donors[1].env });
    const states = ({ json }) => json.map(({ state, holders }) => `${state} ${holders.length}`);
    const input = `\ufeffwide\r\n\r\nlazy\r\n  unheard-of\r\n${url}\r\n`;
    expect(states(await ask(input, '--json'))).toEqual(['likely 3', 'absent 0', 'absent 0', 'likely 3']);
    expect(await ask('wide\n', '-', '--exact')).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/^wide\tfull\t/),
    });
    expect(states(await ask('wide\n', '--json', '--locality', '1:100'))).toEqual(['absent 0']);
    expect((await ask('')).status).toBe(2);

    await donors[2].donate('600K');
    expect(states(await ask('wide\n', '--json'))).toEqual(['likely 2']);
    const exact = await ask('wide\n', '--json', '--exact');
    expect([exact.status, ...states(exact)]).toEqual([1, 'partial 2']);
  });

  test("the ring's access log replays in the simulator", async () => {
    const name = '=SUM(1,"2")';
    await get(publish('formula', 2), name);
    await get(name, undefined, donors[1]);
    const { stdout: csv } = await donors[2].cli('access-log');
    const lines = csv.trimEnd().split('\n');
    expect(lines.at(-1)).toMatch(/Z,"'=SUM\(1,""2""\)",2097152,[\d.]+,reader-\d$/);
    const flags = ['--trace', '-', '--policy', 'default', '--capacity', '1GB', '--json'];
    const { json } = await run(reader.command('sim', ...flags), { input: [lines[0], ...lines.slice(-2)].join('\n') });
    expect(json).toMatchObject({ requests: 2, hits: 1, bytes: 4 * MiB, hitBytes: 2 * MiB });
    const { points } = await reader.json('forecast');
    expect(points.at(-1).byteHitRatio).toBeGreaterThanOrEqual(Math.max(points[0].byteHitRatio, 0.01));
  });
});
