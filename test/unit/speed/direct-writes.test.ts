import { constants, readFileSync, renameSync, statfsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { DirectWriter } from '../../../app/base/direct-writer.ts';
import { GrowingFile } from '../../../app/services/transfers/growing-file.ts';
import { ChunkFiles } from '../../../app/store/chunk-files.ts';
import { release, takeBuffer } from '../../../p2p/wire/buffers.ts';
import { disk } from '../../support/machine.ts';
import { MiB, scratchFolder, seededBytes, sha256 } from '../../support/scratch.ts';

const pooled = (bytes) => takeBuffer(bytes.length).fill(bytes);

/** The real disk on a clock that only the test moves. It counts the bytes that its drive took directly. */
function watchedMachine() {
  const machine = { ms: 0, directBytes: 0, clock: { monotonic: () => machine.ms } };
  machine.disk = {
    ...disk,
    async writeFile(path, bytes, options) {
      await disk.writeFile(path, bytes, options);
      if (options.flag & constants.O_DIRECT) machine.directBytes += bytes.length;
    },
    async open(path, flags, mode) {
      const handle = await disk.open(path, flags, mode);
      const writev = handle.writev.bind(handle);
      handle.writev = async (...given) => {
        const result = await writev(...given);
        if (flags & constants.O_DIRECT) machine.directBytes += result.bytesWritten;
        return result;
      };
      return handle;
    },
  };
  return machine;
}

const TMPFS = 0x01021994;
const canBeDirect = (folder) => constants.O_DIRECT !== undefined && statfsSync(folder).type !== TMPFS;

test('whole chunks go straight to the drive, also from a reused buffer, and short ones through the page cache', async () => {
  const [machine, folder] = [watchedMachine(), scratchFolder(onTestFinished)];
  const files = new ChunkFiles(machine, folder);
  for (const [index, bytes] of [MiB, MiB, MiB - 1, 4096].entries()) {
    const content = seededBytes(bytes, index);
    const chunk = { dataset: 'd'.repeat(32), blob: 'b', index, bytes, hash: sha256(content) };
    const buffer = pooled(content);
    await files.write(chunk, buffer);
    release(buffer);
    expect(sha256(readFileSync(files.pathOf(chunk)))).toBe(chunk.hash);
  }
  if (canBeDirect(folder)) expect(machine.directBytes).toBe(2 * MiB);
});

test.for([
  ['large and fast', 64, 1, true],
  ['small and fast', 16, 1, false],
  ['large, at the pace of a gigabit network,', 64, 9, false],
])('a file that is %s arrives whole', async ([, mebibytes, msPerMiB, isDirect]) => {
  const [machine, folder] = [watchedMachine(), scratchFolder(onTestFinished)];
  const content = seededBytes(mebibytes * MiB + 700_001, 'large');
  const file = await GrowingFile.open(machine, join(folder, 'file'), 0, { size: content.length });
  for (let offset = 0; offset < content.length; offset += MiB) {
    const buffer = pooled(content.subarray(offset, offset + MiB));
    machine.ms += msPerMiB;
    await file.append(buffer);
    release(buffer);
  }
  await file.close();
  expect(sha256(readFileSync(join(folder, 'file')))).toBe(sha256(content));
  if (canBeDirect(folder)) expect(machine.directBytes > 0).toBe(isDirect);
});

test.skipIf(constants.O_DIRECT === undefined).for([
  ['nothing', undefined],
  ['another file', 'not ours'],
])('a large file stays whole when it is moved meanwhile, and %s takes its place', async ([, other]) => {
  const folder = scratchFolder(onTestFinished);
  const [path, moved, content] = [join(folder, 'file'), join(folder, 'moved'), seededBytes(MiB)];
  const file = await GrowingFile.open(watchedMachine(), path, 0, { size: 1024 * MiB });
  renameSync(path, moved);
  if (other) writeFileSync(path, other);
  const buffer = pooled(content);
  for (let count = 0; count < 50; count++) await file.append(buffer);
  await file.close();
  expect(readFileSync(moved).equals(Buffer.alloc(50 * MiB, content))).toBe(true);
  if (other) expect(readFileSync(path, 'utf8')).toBe(other);
});

describe.skipIf(constants.O_DIRECT === undefined)('the page cache takes over', () => {
  const parts = [takeBuffer(MiB)];

  test('from a spinning drive, for a minute', async () => {
    const machine = watchedMachine();
    const writer = new DirectWriter(machine);
    const writeIn = (ms) =>
      writer.tryToWrite(parts, 0, async () => {
        machine.ms += ms;
      });
    for (let count = 0; count < 1000; count++) expect(await writeIn(count % 100 === 0 ? 50 : 2)).toBe(true);
    const slowFrom = machine.ms;
    while (await writeIn(12));
    expect(machine.ms - slowFrom).toBeLessThan(1000);
    machine.ms += 60_000;
    expect(await writeIn(12)).toBe(true);
  });

  test('for good from a file system that has no other way, but not from a full one', async () => {
    const machine = watchedMachine();
    const writer = new DirectWriter(machine);
    const failWith = (code) => writer.tryToWrite(parts, 0, () => Promise.reject(Object.assign(new Error(), { code })));
    await expect(failWith('ENOSPC')).rejects.toMatchObject({ code: 'ENOSPC' });
    expect(await failWith('EINVAL')).toBe(false);
    machine.ms += 1e9;
    expect(await failWith('ENOSPC')).toBe(false);
  });
});
