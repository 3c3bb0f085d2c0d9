import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { EarlyFiles } from '../../../app/reading/opening/early-files.ts';
import { Overflows } from '../../../app/reading/opening/overflows.ts';
import { withEarlyFiles } from '../../../app/services/transfers/early.ts';
import { openArchives, own, startMock } from '../../support/archives.ts';
import { clock, disk } from '../../support/machine.ts';
import { MiB, scratchFolder, seededBytes } from '../../support/scratch.ts';

const SIZE = 50_000;
const fileAt = (at, size = SIZE) => ({ path: `${at}`, url: `http://a.test/${at}`, size, validator: 'v', ranged: true });

function open() {
  const path = join(scratchFolder(onTestFinished), 'early');
  const paced = [];
  const early = new EarlyFiles({ clock, disk }, path, async (bytes) => void paced.push(bytes));
  onTestFinished(() => early.delete());
  const read = early.before(async function* () {
    yield Buffer.from('archive');
  });
  const bytesOf = async (file) =>
    Buffer.concat(await Array.fromAsync(read(file, { start: 0 }, own), (piece) => Buffer.from(piece)));
  return { early, path, paced, bytesOf };
}

test('gives each file once, in any order, and only as it came', async () => {
  const { early, path, paced, bytesOf } = open();
  const all = Array.from({ length: 70 }, (_, at) => at);
  await Promise.all(all.map((at) => early.note(fileAt(at), true, seededBytes(SIZE, at))));
  expect(paced).toEqual(all.map(() => SIZE));
  expect(early.msFor([fileAt(0)])).toBeGreaterThan(0);

  expect(String(await bytesOf({ ...fileAt(69), validator: 'another' }))).toBe('archive');
  for (const at of all.slice(1).reverse()) expect((await bytesOf(fileAt(at))).equals(seededBytes(SIZE, at))).toBe(true);
  expect(String(await bytesOf(fileAt(69)))).toBe('archive');
  // Only the block with the file that is still waiting keeps its room.
  await expect.poll(() => readdirSync(path), { timeout: 30_000 }).toEqual(['0']);
  await early.delete();
  expect(existsSync(path)).toBe(false);
});

test('gives files that are taken from all over at once, but none that the drive has altered', async () => {
  const { early, path, bytesOf } = open();
  const all = Array.from({ length: 200 }, (_, at) => (at * 37) % 200);
  for (const at of all.keys()) await early.note(fileAt(at), true, seededBytes(SIZE, at));
  writeFileSync(join(path, '0'), Buffer.alloc(MiB));
  const taken = await Promise.all(all.map((at) => bytesOf(fileAt(at))));
  const expected = (at) => (at < Math.floor(MiB / SIZE) ? Buffer.from('archive') : seededBytes(SIZE, at));
  expect(all.filter((at, place) => !taken[place].equals(expected(at)))).toEqual([]);
});

test('leaves files to the archive, and asks for no more, where there is no place for them', async () => {
  const { early, path, bytesOf } = open();
  writeFileSync(path, 'in the way');
  for (let at = 0; at < 70; at++) await early.note(fileAt(at), true, seededBytes(SIZE, at));
  expect(String(await bytesOf(fileAt(69)))).toBe('archive');
  expect(early.roomFor(fileAt(70))).toBeUndefined();
});

test('leaves nothing behind a transfer that is cancelled, or an agent that is killed', async () => {
  const folder = join(scratchFolder(onTestFinished), 'listings');
  const start = () => new Overflows(disk, folder, () => 100);
  const ring = { peerId: 'self', nearest: () => ['self'] };
  const parts = { clock, disk, ring, overflows: start(), governor: { traffic: { async received() {} } } };
  const fill = async (early) => {
    for (let at = 0; at < 70; at++) await early.note(fileAt(at), true, seededBytes(SIZE, at));
  };
  let outliving;
  const cancelled = withEarlyFiles(parts, {}, own.signal, async ({ early }) => {
    outliving = early;
    await fill(early);
    expect(readdirSync(folder)).toHaveLength(1);
    throw new Error('Cancelled');
  });
  await expect(cancelled).rejects.toThrow('Cancelled');
  // Probes that were under way may still end.
  await fill(outliving);
  expect(readdirSync(folder)).toEqual([]);

  await withEarlyFiles(parts, {}, own.signal, async ({ early }) => {
    await fill(early);
    await Array.fromAsync(early.before()(fileAt(69), { start: 0 }, own));
    start();
    expect(existsSync(folder)).toBe(false);
  });
});

test('asks for content only while files keep being small', async () => {
  const { early } = open();
  const timesAsked = async (count, size) => {
    let times = 0;
    for (let at = 0; at < count; at++) {
      const wasAsked = early.roomFor({ path: 'a', url: 'http://a.test/' }) !== undefined;
      await early.note(fileAt(at, size), wasAsked, wasAsked && size < MiB ? Buffer.alloc(size) : undefined);
      times += Number(wasAsked);
    }
    return times;
  };
  expect([await timesAsked(100, MiB), await timesAsked(200, 10), await timesAsked(100, MiB)]).toEqual([0, 168, 5]);
});

const BODY = seededBytes(3000);
const partly = (request, response, headers = {}, cut = false) => {
  const end = Math.min(BODY.length, Number(request.headers.range.split('-')[1]) + 1);
  const range = { 'content-range': `bytes 0-${end - 1}/${BODY.length}`, 'content-length': end };
  response.writeHead(206, { etag: '"a"', ...range, ...headers });
  if (cut && end > 1) response.write(BODY.subarray(0, 100), () => response.socket.end());
  else response.end(BODY.subarray(0, end));
};
const whole = (response) => response.writeHead(200, { etag: '"a"', 'content-length': BODY.length }).end(BODY);
const isFirstByte = (request) => request.headers.range === 'bytes=0-0';

test.each([
  ['is plain', true, (request, response) => partly(request, response)],
  ['has a weak ETag', false, (request, response) => partly(request, response, { etag: 'W/"a"' })],
  ['calls it HTML', false, (request, response) => partly(request, response, { 'content-type': 'text/html' })],
  ['cuts the body', false, (request, response) => partly(request, response, {}, true)],
  ['ignores ranges', false, (_request, response) => whole(response)],
  [
    'sends all as 200',
    false,
    (request, response) => (isFirstByte(request) ? partly(request, response) : whole(response)),
  ],
  [
    'refuses a range past the end',
    false,
    (request, response) => (isFirstByte(request) ? partly(request, response) : response.writeHead(416).end()),
  ],
])('a probe that may bring content finds the same facts where the server %s', async (_, isBrought, handle) => {
  const file = { path: 'a.bin', url: (await startMock(handle)).url('a.bin') };
  const { content, ...facts } = await openArchives().archives.probe(file, { ...own, contentUpTo: 65_536 });
  expect(facts).toEqual(await openArchives().archives.probe(file, own));
  expect(content).toEqual(isBrought ? BODY : undefined);
});
