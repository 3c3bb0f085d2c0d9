import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { deferrals, startRing, until, untilOnline } from '../../support/agents.ts';
import { startNginx } from '../../support/nginx.ts';
import { MiB, scratchFolder, seededBytes, sha256 } from '../../support/scratch.ts';
import { lacksProgram } from '../../support/tools.ts';

const HOURS_8 = 8 * 3_600_000;

describe.skipIf(lacksProgram('nginx'))('a reader and two donors', () => {
  const { defer, cleanUp } = deferrals();
  const content = seededBytes(6 * MiB);
  let nginx, reader, donor, other, failuresFile;
  const causes = async (agent) => (await agent.call('status')).holds.map(({ cause }) => cause);
  const stage = (name, kind = 'transient') => reader.json('stage', nginx.put(name, content), '--class', kind);
  const served = async (agent) => (await agent.call('history', { span: 'day' })).totals.servedBytes;
  const untilHeard = (paused) =>
    until(async () =>
      (await reader.call('members')).some((each) => each.peerId === donor.peerId && each.paused === paused),
    );
  async function read(name) {
    const result = await reader.get(name);
    expect(sha256(result.content)).toBe(sha256(content));
    return result;
  }

  beforeAll(async () => {
    failuresFile = join(scratchFolder(defer), 'failures.json');
    const env = {
      FAILURES: failuresFile,
      NODE_OPTIONS: `--import=${import.meta.resolve('../../support/failures.mjs')}`,
    };
    nginx = await startNginx(defer);
    [reader, donor, other] = await startRing(defer, [{ donate: 0 }, { env }, {}]);
    await stage('striped');
  });
  afterEach(async () => {
    for (const agent of [reader, donor, other]) await agent.call('throttle', { up: null, down: null, schedule: [] });
  });
  afterAll(cleanUp);

  // A busy machine can only make these slower, so they hold whatever the load.
  test('an upload limit slows the donor, and shows in its samples and holds', async () => {
    expect(await donor.json('throttle', '--up', '2MB/s')).toMatchObject({ up: 2e6, down: null });
    const [{ seconds, from }] = await Promise.all([
      read('striped'),
      until(async () => (await donor.call('throttle', {})).holds.some(({ cause }) => cause === 'limit')),
    ]);
    expect(from.ring).toBe(content.length);
    expect(seconds).toBeGreaterThan((0.8 * 3 * MiB) / 2e6);
    const samples = async () => (await donor.call('governor')).samples.filter(({ upLimit }) => upLimit === 2e6);
    await until(async () => (await samples()).reduce((total, { up }) => total + up, 0) >= 3 * MiB);
  });

  test('a download limit covers the ring and archives alike', async () => {
    await reader.json('throttle', '--down', '5MB');
    expect((await read('striped')).seconds).toBeGreaterThan((0.8 * content.length) / 5e6);
    await reader.json('throttle', 'off');
    for (const agent of [donor, other]) await agent.call('throttle', { down: 4e6 });
    expect((await read(nginx.put('cold', content))).seconds).toBeGreaterThan((0.8 * content.length) / 8e6);
  });

  test('lifting a limit frees a read that is under way', async () => {
    await reader.call('throttle', { down: 10_000 });
    const reading = read('striped');
    await until(async () => (await causes(reader)).includes('limit'));
    await reader.call('throttle', { down: null });
    expect((await reading).from.ring).toBe(content.length);
  });

  test('readers go around a crawling donor, and back to it when nothing else has the chunks', async () => {
    await Promise.all([stage('copied', 'important'), stage('orphan')]);
    await donor.call('throttle', { up: 400_000 });
    await until(async () => {
      const before = await served(donor);
      await read('copied');
      return (await served(donor)) === before;
    });
    nginx.put('orphan', 'changed');
    const { bytes } = await reader.cli('cat', 'orphan', '--range', `0-${2 * MiB - 1}`);
    expect(sha256(bytes)).toBe(sha256(content.subarray(0, 2 * MiB)));
  });

  test('a paused donor serves and takes nothing, still retrieves, and stays paused over a restart', async () => {
    await stage('paused');
    expect(await donor.json('pause')).toMatchObject({ paused: true, pausedByUser: true, pausedUntil: null });
    await donor.stop();
    await donor.start();
    await untilOnline([reader, donor, other]);
    await untilHeard(true);
    const [before, files] = [await served(donor), donor.chunkFiles().length];
    expect(before).toBeGreaterThan(0);
    expect((await reader.call('has', { ref: 'paused' })).state).toBe('partial');
    expect((await read('paused')).from).toEqual({ local: 0, ring: 3 * MiB, archive: 3 * MiB });
    expect([await served(donor), donor.chunkFiles().length]).toEqual([before, files]);
    expect((await donor.get('striped')).from.archive).toBe(0);
    expect(await donor.json('resume')).toMatchObject({ paused: false, holds: [] });
    await untilHeard(false);
  });

  test('a timed pause, the schedule and the battery each stop donating for their time', async () => {
    expect((await donor.json('pause', '1s')).pausedUntil).toBeGreaterThan(0);
    await until(async () => (await causes(donor)).length === 0);
    await donor.json('throttle', '--schedule', 'daily 0:00-24:00 pause');
    expect((await donor.cli('resume')).stdout).toMatch(/Still paused. Your schedule/);
    await donor.json('throttle', '--schedule', 'off');
    await donor.call('throttle', { pauseOnBattery: true });
    await donor.call('power', { onBattery: true });
    expect(await causes(donor)).toEqual(['battery']);
    await untilHeard(true);
    await donor.call('power', { onBattery: false });
    await untilHeard(false);
  });

  test('every member sees what the ring has saved', async () => {
    const { totals, points, membersCounted } = await other.json('history', 'day');
    await nginx.settled();
    expect(membersCounted).toBe(3);
    expect(points).toHaveLength(24);
    expect(totals.savedBytes).toBeGreaterThanOrEqual(5 * content.length);
    expect(totals.archiveBytes).toBeGreaterThanOrEqual(5 * content.length);
    expect(totals.archiveBytes).toBeLessThanOrEqual(nginx.bytesSent());
  });

  test('others finish without a member that sleeps mid-transfer, and it rejoins with no rescan', async () => {
    await stage('asleep', 'important');
    await other.call('throttle', { up: 4e6 });
    await donor.call('throttle', { up: 4e6 });
    const before = await served(donor);
    const reading = read('asleep');
    await until(async () => (await served(donor)) > before);
    process.kill(donor.pid, 'SIGSTOP');
    await reading
      .finally(() => {
        writeFileSync(failuresFile, JSON.stringify({ aheadMs: HOURS_8 }));
        process.kill(donor.pid, 'SIGUSR2');
        // A rescan would delete this, as a chunk that is cut short.
        writeFileSync(join(donor.storeDir, 'a', `${'a'.repeat(32)}.b.0.99.${'a'.repeat(64)}`), '');
      })
      .finally(() => process.kill(donor.pid, 'SIGCONT'));
    await until(() => donor.log().includes('Woke'));
    await untilOnline([reader, donor, other]);
    expect((await read('striped')).from.archive).toBe(0);
    expect(donor.chunkFiles().some((path) => path.includes('.b.0.99.'))).toBe(true);
    const { findings } = await reader.json('doctor');
    expect(findings).toContainEqual({ name: 'Clock', state: 'warning', text: expect.stringMatching(/8.0 h ahead/) });
  });

  test('a slow drive slows a read, and is not taken for a missing one', async () => {
    writeFileSync(failuresFile, JSON.stringify({ aheadMs: HOURS_8, slowFolder: donor.storeDir, slowMs: 2500 }));
    process.kill(donor.pid, 'SIGUSR2');
    const { from, seconds } = await read('striped');
    expect(from.archive).toBe(0);
    expect(seconds).toBeGreaterThan(2);
    expect(donor.log()).not.toContain('drive-missing');
  });
});
