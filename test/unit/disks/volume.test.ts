import { rmSync } from 'node:fs';
import * as fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { COMMAND, COMMAND_FLAG } from '../../../app/services/disks/nbd/wire.ts';
import { WriteBuffer } from '../../../app/services/disks/volume/write-buffer.ts';
import { diskRing } from '../../support/disk-ring.ts';
import { MiB, seededBytes, sha256 } from '../../support/scratch.ts';

const name = 'scratch';
const SECTOR = 65_536;

test('any mix of writes, trims, restarts and donor outages reads back as a plain buffer would', async () => {
  const bytes = 6 * MiB + 1000;
  const { owner, donors } = await diskRing(onTestFinished, 6);
  await owner.call('createDisk', { name, bytes, cacheBytes: MiB, prefetch: 'sarc' });
  const offset = fc.oneof(
    fc.nat(bytes - 1),
    fc.nat(95).map((sector) => sector * SECTOR),
  );
  const length = fc.oneof(fc.integer({ min: 1, max: 3 * SECTOR }), fc.constantFrom(512, SECTOR, 5 * MiB));
  const kind = fc.constantFrom('write', 'write', 'write', 'trim', 'zero', 'read', 'read');
  const between = fc.constantFrom('nothing', 'nothing', 'flush', 'flush', 'restart', 'outage', 'repair');
  const burst = fc.tuple(fc.array(fc.record({ kind, offset, length }), { minLength: 1, maxLength: 6 }), between);
  const model = Buffer.alloc(bytes);
  let client = await owner.connect(name);
  let step = 0;
  for (const [requests, then] of await fc.sample(burst, { seed: 6, numRuns: 45 })) {
    for (const { kind, offset, length: asked } of requests) {
      const length = Math.min(asked, bytes - offset);
      const part = model.subarray(offset, offset + length);
      if (kind === 'read') expect(sha256(await client.read(offset, length))).toBe(sha256(part));
      else if (kind === 'write') await client.write(offset, Buffer.from(part.fill(seededBytes(length, step++))));
      else await client[kind](offset, part.fill(0).length);
    }
    if (then === 'flush' || then === 'restart') await client.flush();
    if (then === 'repair') await owner.call('repairDisk', { name });
    if (then === 'restart') {
      await owner.crash();
      client = await (await owner.start()).connect(name);
    }
    if (then === 'outage') {
      for (const donor of donors) donor.comeBack();
      donors[step % 6].goOffline();
    }
  }
  client = await owner.connect(name);
  expect(sha256(await client.read(0, bytes))).toBe(sha256(model));
});

test('overlapped small writes to the same sectors, from two clients, all land', async () => {
  const { owner } = await diskRing(onTestFinished, 3);
  await owner.call('createDisk', { name, bytes: MiB, cacheBytes: 0 });
  const first = await owner.connect(name);
  await first.write(0, seededBytes(MiB, 'old'), { fua: true });
  const second = await owner.connectAgain(name);
  const wanted = seededBytes(MiB, 'new');
  const blocks = Array.from({ length: MiB / 4096 }, (_, index) => ((index * 37) % 256) * 4096);
  await Promise.all(
    blocks.map((at, index) =>
      [first, second][index % 2].write(at, wanted.subarray(at, at + 4096), { fua: index % 9 === 0 }),
    ),
  );
  expect(sha256(await (await owner.connect(name)).read(0, MiB))).toBe(sha256(wanted));
});

test('overlapped reads keep their bytes while a cache of two sectors reuses its memory', async () => {
  const bytes = 6 * MiB;
  const { owner } = await diskRing(onTestFinished, 3);
  await owner.call('createDisk', { name, bytes, cacheBytes: 2 * SECTOR });
  const data = seededBytes(bytes);
  const client = await owner.connect(name);
  await client.write(0, data, { fua: true });
  // Each read overlaps the next two, and the run is long enough to be fetched ahead.
  const offsets = Array.from({ length: 120 }, (_, index) => index * 50_000);
  const reads = await Promise.all(offsets.map((at) => client.read(at, 150_000)));
  expect(reads.map((read) => sha256(read))).toEqual(offsets.map((at) => sha256(data.subarray(at, at + 150_000))));
});

test('a long run is read whole by two clients at once, and pushes nothing out of the cache', async () => {
  const bytes = 6 * MiB;
  const { owner, donors } = await diskRing(onTestFinished, 3);
  await owner.call('createDisk', { name, bytes, cacheBytes: MiB, cachePolicy: 'lru' });
  const data = seededBytes(bytes);
  const clients = [await owner.connect(name), await owner.connectAgain(name)];
  const [client] = clients;
  await client.write(0, data, { fua: true });
  const popular = data.subarray(-100);
  expect(await client.read(bytes - 100, 100)).toEqual(popular);
  for (let at = 0; at < 5 * MiB; at += 4 * SECTOR) {
    const reads = await Promise.all(clients.map((each) => each.read(at, 4 * SECTOR)));
    for (const read of reads) expect(sha256(read)).toBe(sha256(data.subarray(at, at + 4 * SECTOR)));
  }
  for (const blob of donors.flatMap((donor) => donor.blobs())) rmSync(blob, { force: true });
  expect(await client.read(bytes - 100, 100)).toEqual(popular);
});

test('streams that are written at once fill segments of their own, and a flush takes the rest', async () => {
  const batches = [];
  const buffer = new WriteBuffer(4, async (batch) => void batches.push(batch.map(({ sector }) => sector)));
  for (const sector of [0, 40, 1, 41, 3, 42, 2, 4, 43, 44, 99]) buffer.set(sector, Buffer.alloc(1), false);
  await buffer.drain();
  expect(batches).toEqual([
    [0, 1, 2, 3],
    [40, 41, 42, 43],
    [4, 44, 99],
  ]);
});

test('a disk is thin, and trimming gives the room back', async () => {
  const { owner, donors } = await diskRing(onTestFinished, 6);
  const far = 2 ** 40 - MiB;
  await owner.call('createDisk', { name, bytes: 2 ** 40 });
  const client = await owner.connect(name);
  await client.write(0, Buffer.alloc(8 * MiB));
  await client.write(far, seededBytes(MiB), { fua: true });
  const { writtenBytes, storedBytes } = await owner.call('diskInfo', { name });
  expect(writtenBytes).toBe(MiB);
  expect(storedBytes / writtenBytes).toBeGreaterThan(1.5);
  expect(storedBytes / writtenBytes).toBeLessThan(1.7);
  await client.trim(far, MiB);
  await owner.call('detachDisk', { name });
  expect(donors.flatMap((donor) => donor.blobs())).toEqual([]);
});

test('a full ring gives ENOSPC, loses nothing, and takes writes again after a trim', async () => {
  const { owner, donors } = await diskRing(onTestFinished, 6, 6 * MiB);
  await owner.call('createDisk', { name, bytes: 64 * MiB });
  let client = await owner.connect(name);
  const data = seededBytes(64 * MiB);
  let accepted = 0;
  const fill = async () => {
    for (; ; accepted += SECTOR) await client.write(accepted, data.subarray(accepted, accepted + SECTOR));
  };
  await expect(fill()).rejects.toThrow('ENOSPC');
  await client.flush();
  expect(accepted).toBeGreaterThan(12 * MiB);
  for (const donor of donors) expect(donor.bytesOnDisk()).toBeLessThanOrEqual(6 * MiB);
  client = await owner.connect(name);
  expect(sha256(await client.read(0, accepted))).toBe(sha256(data.subarray(0, accepted)));

  // Zeroing part of a sector takes room, which a trim must do without.
  await client.trim(accepted - SECTOR, 4096);
  accepted -= SECTOR;

  // Every other sector, so that no segment is freed whole and the room must come from compaction.
  for (let at = 0; at < 8 * MiB; at += 2 * SECTOR) await client.trim(at, data.subarray(at, at + SECTOR).fill(0).length);
  await client.write(accepted, data.subarray(accepted, accepted + 2 * MiB), { fua: true });
  expect(sha256(await client.read(0, accepted + 2 * MiB))).toBe(sha256(data.subarray(0, accepted + 2 * MiB)));
});

test('shrinking must be asked for, and growing again shows zeros', async () => {
  const { owner } = await diskRing(onTestFinished, 1);
  await owner.call('createDisk', { name, bytes: MiB });
  const data = seededBytes(MiB);
  const client = await owner.connect(name);
  await client.write(0, Buffer.from(data));
  await expect(owner.call('resizeDisk', { name, bytes: 1000 })).rejects.toThrow('--shrink');
  await expect(owner.call('resizeDisk', { name, bytes: 1000, shrink: true })).rejects.toThrow('in use');
  await client.close();
  await owner.call('resizeDisk', { name, bytes: 1000, shrink: true });
  await owner.call('resizeDisk', { name, bytes: MiB });
  expect(sha256(await (await owner.connect(name)).read(0, MiB))).toBe(sha256(data.fill(0, 1000)));
});

test('requests that make no sense are refused, and the connection goes on', async () => {
  const { owner } = await diskRing(onTestFinished, 1);
  await owner.call('createDisk', { name, bytes: MiB });
  const client = await owner.connect(name);
  await expect(client.read(MiB - 1, 2)).rejects.toThrow('EINVAL');
  await expect(client.read(2n ** 64n - 1n, 2)).rejects.toThrow('EINVAL');
  await expect(client.write(MiB, Buffer.from('x'))).rejects.toThrow('ENOSPC');
  await expect(client.request(99, 0, 0)).rejects.toThrow('EINVAL');
  await expect(client.request(COMMAND.trim, 0, 1, COMMAND_FLAG.noHole)).rejects.toThrow('EINVAL');
  await client.request(COMMAND.writeZeroes, 0, 1, COMMAND_FLAG.noHole | COMMAND_FLAG.fua);
  expect(await client.read(MiB - 1, 1)).toEqual(Buffer.alloc(1));
});

test('requests that have arrived are answered before serving ends', async () => {
  const { owner, donors } = await diskRing(onTestFinished, 1);
  await owner.call('createDisk', { name, bytes: MiB });
  const client = await owner.connect(name);
  donors[0].delayMs = 20;
  const written = client.write(0, seededBytes(512), { fua: true });
  await client.read(SECTOR, 1);
  await Promise.all([owner.call('detachDisk', { name }), written]);
  await expect(client.read(0, 1)).rejects.toThrow('disconnected');
});

test('a table that has outgrown its root is paged, started afresh, and read back from any majority', async () => {
  const { owner, donors } = await diskRing(onTestFinished, 3);
  const [sectorBytes, sectors] = [16_384, 8];
  await owner.call('createDisk', { name, bytes: sectors * sectorBytes, sectorBytes });
  const model = Buffer.alloc(sectors * sectorBytes);
  const client = await owner.connect(name);
  donors[0].goOffline();
  for (let step = 0; step < 250; step++) {
    if (step === 120) donors[0].comeBack();
    // The first sector is written once, so only the oldest page knows of it.
    const at = step === 0 ? 0 : (1 + (step % (sectors - 1))) * sectorBytes;
    await client.write(at, Buffer.from(model.subarray(at, at + sectorBytes).fill(`${step};`)), { fua: true });
  }
  await owner.crash();
  donors[1].goOffline();
  await owner.start();
  expect(sha256(await (await owner.connect(name)).read(0, model.length))).toBe(sha256(model));
  expect(donors[2].blobs().length).toBeLessThan(3 * sectors);
});
