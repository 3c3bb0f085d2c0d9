// What the window sets going it can stop, and what costs something it asks about first.
import { once } from 'node:events';
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { formatSize } from '../../app/base/sizes.ts';
import { deferrals, startAgent, until, untilOnline } from '../support/agents.ts';
import { startMock } from '../support/archives.ts';
import { MiB, seededBytes } from '../support/scratch.ts';
import { callerFor, lacksDesktop, launchApp, newUser } from './app.ts';
import { eventually, fill, press, see, transferRow, visit } from './gestures.ts';
import { inspect, keepPictures } from './inspect.ts';

const BYTES = seededBytes(8 * MiB);

/** It has no ranges. It sends `allowed` bytes of each reply and then waits, so only the other side can end one. */
async function startStallingArchive(allowed) {
  const archive = { allowed, open: new Set() };
  const mock = await startMock((request, response) => {
    response.writeHead(200, { etag: '"1"', 'content-length': BYTES.length });
    if (request.method === 'HEAD') return response.end();
    if (archive.allowed >= BYTES.length) return response.end(BYTES);
    archive.open.add(response.on('close', () => archive.open.delete(response)));
    response.write(BYTES.subarray(0, archive.allowed));
  });
  return Object.assign(archive, mock);
}

describe.skipIf(lacksDesktop())('transfers, and settings that cost something', () => {
  const { defer, cleanUp } = deferrals();
  let colleague, user, call, running, page, dialog;
  const newest = async () => (await call('transfers'))[0];

  beforeAll(async () => {
    [colleague, user] = await Promise.all([startAgent(defer), newUser(defer)]);
    call = callerFor(user);
    running = await launchApp(defer, user);
    await call('donate', { bytes: 1e9 });
    await call('join', await colleague.call('invite'));
    await untilOnline([colleague], 2);
    page = await running.app.firstWindow();
    await page.reload();
    dialog = page.getByRole('dialog');
    await see(page, '2 of 2 members online');
  });
  afterAll(cleanUp);

  test('Cancel stops a download that a donor took over during a restart, and nothing is listed', async () => {
    const archive = await startStallingArchive(2 * MiB);
    await call('startTransfer', { kind: 'stage', ref: archive.url('survey.nc') });
    await until(async () => (await newest()).doneBytes === 2 * MiB);
    const { pid } = await call('status');
    archive.allowed = 3 * MiB;
    process.kill(pid, 'SIGKILL');
    await until(async () => ((await call('status').catch(() => {}))?.pid ?? pid) !== pid);
    await until(() => archive.open.size > 0);
    await visit(page, 'Transfers');
    await press(transferRow(page, 'survey.nc'), 'Cancel');
    await see(transferRow(page, 'survey.nc'), 'Cancelled');
    await eventually(() => transferRow(page, 'survey.nc').evaluate((row) => row.contains(document.activeElement))).toBe(
      true,
    );
    // Sooner than the agent would give up on the silence.
    await until(() => archive.open.size === 0, 'the archive to be left alone', 20_000);
    expect((await colleague.call('datasets')).rows).toEqual([]);
  });

  test('a cancelled retrieval leaves no hidden file, and a resumed one says where its bytes came from', async () => {
    const archive = await startStallingArchive(4 * MiB);
    const folder = join(user.folder, 'data');
    mkdirSync(folder);
    const row = transferRow(page, 'ocean.nc');
    await call('startTransfer', { kind: 'get', ref: archive.url('ocean.nc'), folder });
    await until(async () => (await newest()).doneBytes === 4 * MiB);
    expect(readdirSync(folder)).toEqual([expect.stringContaining('.larder-partial')]);
    await press(row, 'Cancel');
    await eventually(() => readdirSync(folder)).toEqual([]);
    await see(row, 'that had arrived was not listed');
    await keepPictures(page, 'cancelled-transfer');

    await press(row, 'Retry');
    await until(async () => readdirSync(folder).length > 0 && (await newest()).doneBytes === 4 * MiB);
    await press(row, 'Pause');
    await see(row, 'Paused');
    await until(() => archive.open.size === 0, 'the archive to be left alone', 20_000);
    await inspect(page, 'paused-transfer');
    archive.allowed = BYTES.length;
    await press(row, 'Resume');
    await see(row, 'Retrieved');
    expect((await newest()).result.from).toEqual({ local: 0, ring: 0, archive: BYTES.length });
    expect(await row.textContent()).not.toContain('This computer');
  });

  test('names a problem once, and shares what was retrieved before sharing was turned on', async () => {
    const archive = await startMock((request, response) => {
      if (request.url.includes('gone')) return response.writeHead(404).end();
      if (request.headers.authorization !== 'Bearer sesame') return response.writeHead(401).end();
      response.writeHead(200, { etag: '"1"', 'content-length': 2 }).end('id');
    });
    await call('saveLogin', { archive: archive.host, kind: 'token', secret: 'sesame' });
    const list = { fileName: 'urls.txt', base64: btoa(['a.csv', 'gone.csv'].map(archive.url).join('\n')) };
    await call('startTransfer', { kind: 'stage', list, name: 'cohort' });
    await see(transferRow(page, 'cohort'), 'Incomplete');
    expect((await transferRow(page, 'cohort').textContent()).match(/Left out gone\.csv/g)).toHaveLength(1);

    await visit(page, 'Archives');
    await press(page, `Sharing for ${archive.host}`);
    await dialog.getByLabel('Fetch for other members').check();
    await press(dialog, 'Save');
    await see(page, 'Used for others');
    await see(page, 'before you turned on sharing: "cohort"');
    await inspect(page, 'unshared');
    await press(page, 'Share that too');
    await eventually(async () => (await colleague.call('has', { ref: 'cohort' }).catch(() => {}))?.state).toBe('full');
    await eventually(() => call('unshared')).toEqual([]);
  });

  test('new hours only tighten the limits, and a rule is removed once', async () => {
    const always = { days: [0, 1, 2, 3, 4, 5, 6], from: '00:00', to: '24:00' };
    await call('throttle', { up: 2e6 });
    await visit(page, 'Throttling');
    for (const isPause of [false, true]) {
      await press(page, 'Add hours');
      for (const day of ['Sat', 'Sun']) await dialog.getByLabel(day, { exact: true }).check();
      await fill(dialog, 'Until', '09:00');
      if (isPause) await dialog.getByLabel('Pause donating').check();
      await press(dialog, 'Save');
      await dialog.waitFor({ state: 'detached' });
      expect(await call('governor')).toMatchObject({ now: { up: 2e6 }, paused: isPause });
    }
    await see(page.getByRole('navigation'), 'Paused');
    expect(await page.locator('.sidebar').evaluate((each) => each.scrollWidth - each.clientWidth)).toBe(0);
    await call('saveRule', { ...always, down: 5e6 });
    await see(page, 'Replaces the usual limits: upload unlimited, download 5');
    await see(page, 'Not in force now: your weekly schedule sets 5 MB/s');
    await inspect(page, 'rules');
    const [first, ...rest] = (await call('governor')).limits.schedule;
    await page.getByRole('button', { name: 'Remove Every day' }).first().dblclick();
    await see(dialog, 'Remove these hours?');
    await keepPictures(page, 'remove-rule');
    expect((await call('governor')).limits.schedule).toHaveLength(3);
    await press(dialog, 'Remove');
    await eventually(async () => (await call('governor')).limits.schedule).toEqual(rest);
    expect((await call('removeRule', { id: first.id })).limits.schedule).toEqual(rest);
    await call('throttle', { schedule: [{ ...always, down: 1e6 }] });
    await see(page, 'Not in force now: your weekly schedule leaves upload unlimited');
    await call('throttle', { up: null, schedule: [] });
  });

  test('asks before a floor empties the cache', async () => {
    await fill(page, 'Always leave free', '900 TB');
    await press(page, 'Set Always leave free');
    await see(dialog, /It would delete .* of cached data/);
    await inspect(page, 'floor');
    await press(dialog, 'Cancel');
    await see(page, 'It is still 0');
    expect((await call('has', { ref: 'ocean.nc' })).state).toBe('full');
    await press(page, 'Set Always leave free');
    await press(dialog, 'Give up the space');
    await eventually(async () => (await call('governor')).limits.freeSpaceFloorBytes).toBe(900e12);
    await call('throttle', { freeSpaceFloorBytes: 0 });
  });

  test('what made room, and what a colleague was saved, are still shown after both have stopped', async () => {
    const [first, second] = [seededBytes(8 * MiB, 1), seededBytes(8 * MiB, 2)];
    const archive = await startMock((request, response) => {
      response.writeHead(200, { etag: '"1"', 'content-length': first.length });
      response.end(request.url.includes('first') ? first : second);
    });
    const saved = async () => (await call('history', { span: 'week' })).totals.savedBytes;
    await colleague.get(archive.url('first.nc'));
    // An agent that stops waits only half a second for others to take its figures.
    await until(async () => {
      await colleague.get('first.nc');
      await colleague.stop();
      await until(async () => (await call('status')).membersOnline === 1);
      if ((await saved()) >= first.length) return true;
      await colleague.start();
      await untilOnline([colleague], 2);
    });
    await call('donate', { bytes: 12e6, localSharePercent: 0, handOver: false });
    for (const name of ['first.nc', 'second.nc']) {
      await call('startTransfer', { kind: 'stage', ref: archive.url(name) });
      await until(async () => (await newest()).state === 'done');
    }
    const [{ pid }, savedBytes] = [await call('status'), await saved()];
    expect(running.complaints).toEqual([]);
    await running.app.close();
    running = await launchApp(defer, user);
    page = await running.app.firstWindow();
    dialog = page.getByRole('dialog');
    expect((await call('status')).pid).not.toBe(pid);
    await visit(page, 'Caching');
    await see(page.getByRole('region', { name: 'Recently trimmed' }), 'first.nc');
    await visit(page, 'Donation');
    await see(page.locator('.measure', { hasText: 'traffic the ring saved' }), formatSize(savedBytes));
    await call('donate', { bytes: 1e9 });
    await colleague.start();
    await untilOnline([colleague], 2);
    await eventually(async () => (await call('status')).membersOnline).toBe(2);
  });

  test('asks before it takes a disk from a program', async () => {
    const name = 'scratch';
    await call('createDisk', { name, bytes: 16 * MiB });
    const program = connect((await call('attachDisk', { name })).attached.socket).resume();
    const cutOff = once(program, 'close');
    await visit(page, 'Disks');
    await page.getByRole('link', { name }).click();
    await see(page, '1 program connected');
    await press(page, 'Stop serving');
    await see(dialog, 'reads and writes will fail');
    expect((await call('diskInfo', { name })).attached.clients).toBe(1);
    await press(dialog, 'Stop serving');
    await cutOff;
    await see(page, 'Serve the disk on a socket');
    await call('removeDisk', { name });
  });

  test('leaving under a slow limit is a transfer, which outlasts a reload', async () => {
    await colleague.call('pause');
    await until(async () => (await call('members')).some(({ paused }) => paused));
    writeFileSync(join(user.folder, 'thesis'), BYTES);
    await call('startTransfer', { kind: 'add', name: 'thesis', path: join(user.folder, 'thesis') });
    await until(async () => (await newest()).state === 'done');
    await call('throttle', { up: 20e3 });
    await colleague.call('resume');
    await until(async () => (await call('members')).every(({ paused }) => !paused));
    await visit(page, 'Ring');
    await press(page, 'Leave');
    await press(dialog, 'Leave');
    await see(transferRow(page, 'Leaving the ring'), 'Handing over');
    await page.reload();
    await see(transferRow(page, 'Leaving the ring'), 'Handing over');
    await inspect(page, 'leaving');
    await call('throttle', { up: null });
    await see(transferRow(page, 'Leaving the ring'), /^Left$/);
    expect((await colleague.get('thesis')).content.equals(BYTES)).toBe(true);
    expect(running.complaints).toEqual([]);
  });
});
