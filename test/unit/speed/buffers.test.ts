import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { inOrder } from '../../../app/base/flow.ts';
import { HashThreads } from '../../../app/base/system/hash-threads.ts';
import { GrowingFile } from '../../../app/services/transfers/growing-file.ts';
import { Intake } from '../../../p2p/network/system/intake.ts';
import { socketPipe } from '../../../p2p/network/system/pipes.ts';
import { release, retain, takeBuffer } from '../../../p2p/wire/buffers.ts';
import { encodeFrame, FrameReader } from '../../../p2p/wire/frames.ts';
import { procedure } from '../../../p2p/wire/procedure.ts';
import { Rpc } from '../../../p2p/wire/rpc.ts';
import { until } from '../../support/agents.ts';
import { clock, disk } from '../../support/machine.ts';
import { MiB, scratchFolder, seededBytes, sha256 } from '../../support/scratch.ts';

const filled = (seed) => takeBuffer(MiB).fill(seededBytes(MiB, seed));
const hashFor = (seed) => sha256(seededBytes(MiB, seed));

test('a buffer lasts until its last share is released, and its old views then show nothing', () => {
  const buffer = filled(1);
  const part = retain(buffer.subarray(10));
  release(buffer);
  filled(2);
  expect(sha256(buffer)).toBe(hashFor(1));

  release(part);
  const next = filled(3);
  expect([buffer.length, part.length]).toEqual([0, 0]);
  release(buffer);
  expect(sha256(next)).toBe(hashFor(3));
});

test('bytes from elsewhere are left alone', () => {
  const bytes = seededBytes(MiB);
  release(bytes);
  expect(bytes).toHaveLength(MiB);
});

test.each(['other', 'self'])('bodies to and from %s stay whole while every buffer is being reused', async (peer) => {
  const swap = procedure({ name: 'swap/1', request: z.int(), reply: z.string() });
  const server = createServer((socket) => serving.accept('self', socketPipe(socket))).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const serving = new Rpc(clock, { self: () => 'other' });
  const calling = new Rpc(clock, {
    self: () => 'self',
    open: async () => socketPipe(connect(server.address().port, '127.0.0.1')),
  });
  onTestFinished(() => void [calling.disconnect(), server.close()]);
  for (const rpc of [serving, calling]) {
    rpc.serveBytes(swap, async ({ header, body }) => {
      const hash = sha256(body);
      release(body);
      return { header: hash, body: filled(-header), isGiven: true };
    });
  }

  const seeds = Array.from({ length: 40 }, (_, at) => at + 1);
  const exchange = async (seed) => {
    const body = filled(seed);
    const reply = await calling.callBytes(peer, swap, { header: seed, body });
    const hashes = [sha256(body), reply.header, sha256(reply.body)];
    [body, reply.body].forEach(release);
    return hashes;
  };
  expect(await Array.fromAsync(inOrder(seeds, () => 12, exchange, 4))).toEqual(
    seeds.map((seed) => [seed, seed, -seed].map(hashFor)),
  );
});

test('a growing file goes on from a position, with buffers that its caller has let go of', async () => {
  const path = join(scratchFolder(onTestFinished), 'file');
  writeFileSync(path, 'kept, and dropped');
  const file = await GrowingFile.open({ clock, disk }, path, 4, { size: 20 * MiB });
  const seeds = Array.from({ length: 20 }, (_, at) => at);
  for (const seed of seeds) {
    const buffer = filled(seed);
    await file.append(buffer);
    release(buffer);
  }
  await file.close();
  const expected = Buffer.concat([Buffer.from('kept'), ...seeds.map((seed) => seededBytes(MiB, seed))]);
  expect(sha256(readFileSync(path))).toBe(sha256(expected));
});

test.skipIf(!existsSync('/dev/full'))(
  'a write that fails behind the caller is thrown, at the latest by close',
  async () => {
    const file = await GrowingFile.open({ clock, disk }, '/dev/full', null, { size: MiB });
    await file.append(filled(1));
    await expect(file.close()).rejects.toMatchObject({ code: 'ENOSPC' });
  },
);

test('chunks come back whole from the hashing threads, and one that is shared stays where it is', async () => {
  const threads = new HashThreads(2);
  const { hashed } = threads;
  const wasMoved = async (seed) => {
    const given = filled(seed).subarray(0, MiB - seed);
    const { bytes, hash } = await hashed(given);
    expect([hash, sha256(bytes)]).toEqual(Array(2).fill(sha256(seededBytes(MiB, seed).subarray(0, MiB - seed))));
    release(bytes);
    return bytes !== given;
  };
  const allMoved = async (count) =>
    (await Promise.all(Array.from({ length: count }, (_, at) => wasMoved(at + 1)))).every(Boolean);
  await until(() => allMoved(4));
  expect(threads.count).toBe(1);
  // A backlog brings another, and no more than are allowed.
  for (let round = 0; round < 4; round++) expect(await allMoved(12)).toBe(true);
  expect(threads.count).toBe(2);

  const shared = retain(filled(5));
  expect(await hashed(shared)).toMatchObject({ hash: hashFor(5) });
  expect(sha256(shared)).toBe(hashFor(5));
});

test('frames that are read in place arrive whole, however the socket cuts them', async () => {
  const bodies = [MiB, 1, 70_000, 600_000].map((bytes) => seededBytes(bytes, bytes));
  const stream = Buffer.concat(bodies.flatMap((body, header) => encodeFrame({ header, body })));
  for (const recordBytes of [997, 16_384]) {
    const frames = [];
    const reader = new FrameReader(({ header, body }) => frames.push([header, sha256(body)]));
    const intake = new Intake();
    intake.listener = { place: () => reader.restOfBody, data: (bytes) => reader.push(bytes) };
    for (let [offset, record] = [0, 0]; offset < stream.length; record++) {
      const buffer = intake.buffer();
      if (record % 7 === 0) await setImmediate();
      const length = stream.copy(buffer, 0, offset, offset + recordBytes);
      intake.callback(length);
      offset += length;
    }
    expect(frames).toEqual(bodies.map((body, header) => [header, sha256(body)]));
  }
});
