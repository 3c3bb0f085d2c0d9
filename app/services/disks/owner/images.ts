// Copying raw images into and out of a disk. Holes stay holes both ways.

import { dirname } from 'node:path';
import { ignore } from '../../../../p2p/async.ts';
import { free } from '../../../../p2p/memory.ts';
import { syncFolder } from '../../../base/durable.ts';
import { LarderError } from '../../../base/errors.ts';
import { diskError } from '../../../base/files.ts';
import type { FileHandle, Files, Machine } from '../../../base/machine.ts';
import { GiB, MiB } from '../../../base/sizes.ts';
import type { BlockDevice } from '../nbd/block-device.ts';

const STEP_BYTES = 4 * MiB;

const CONTAINERS = [
  { format: 'qcow2', at: 0, magic: 'QFI\xfb' },
  { format: 'VMDK', at: 0, magic: 'KDMV' },
  { format: 'VHDX', at: 0, magic: 'vhdxfile' },
  { format: 'VDI', at: 64, magic: '\x7f\x10\xda\xbe' },
];

export interface Image extends AsyncDisposable {
  file: FileHandle;
  bytes: number;
}

export async function openImage(files: Files, path: string): Promise<Image> {
  let file: FileHandle | undefined;
  try {
    const found = await files.stat(path);
    if (!found.isFile() || found.size === 0) {
      throw new LarderError('usage', `${path} is ${found.isFile() ? 'empty' : 'not a file'}. Name a raw disk image.`);
    }
    file = await files.open(path, 'r');
    const head = (await file.read(Buffer.alloc(128), 0, 128, 0)).buffer.toString('latin1');
    const container = CONTAINERS.find(({ at, magic }) => head.startsWith(magic, at));
    if (container) {
      const advice = 'Convert it first with "qemu-img convert -O raw".';
      throw new LarderError('usage', `${path} is a ${container.format} image, not a raw one. ${advice}`);
    }
    return { file, bytes: found.size, [Symbol.asyncDispose]: file.close.bind(file) };
  } catch (error) {
    await file?.close();
    throw diskError(error, `read ${path}`);
  }
}

/** Yields the bytes done so far. */
export async function* copyIn({ file, bytes }: Image, device: BlockDevice): AsyncGenerator<number> {
  const buffer = Buffer.allocUnsafe(STEP_BYTES);
  for (let offset = 0; offset < bytes; ) {
    const length = Math.min(STEP_BYTES, bytes - offset);
    const { bytesRead } = await file.read(buffer, 0, length, offset);
    if (bytesRead === 0) throw new LarderError('disk', 'The image shrank while it was read. Import it again.');
    await device.write(offset, buffer.subarray(0, bytesRead));
    offset += bytesRead;
    yield offset;
  }
  await device.zero(bytes, device.size - bytes);
  await device.flush();
}

/** Yields the bytes done so far. The file appears under its name only when it is whole. */
export async function* copyOut(
  { disk: files, random }: Pick<Machine, 'disk' | 'random'>,
  device: BlockDevice,
  path: string,
  overwrite: boolean,
): AsyncGenerator<number> {
  const found = await files.lstat(path).catch(ignore);
  if (found && !found.isFile()) throw new LarderError('usage', `${path} is not a file. Name a file to write.`);
  if (found && !overwrite) throw new LarderError('name-taken', `${path} exists. Add --overwrite to replace it.`);
  const draft = `${path}.${random.bytes(4).toString('hex')}.part`;
  try {
    {
      await using file = await files.open(draft, 'wx', 0o600);
      await file.truncate(device.size);
      for await (const { offset, length } of writtenSteps(device)) {
        const pieces = await device.read(offset, length);
        const { bytesWritten } = await file.writev(pieces, offset);
        pieces.forEach(free);
        if (bytesWritten < length) throw new LarderError('disk', `The drive of ${path} is full. Free some room.`);
        yield offset + length;
      }
      await file.datasync();
    }
    await files.rename(draft, path);
    await syncFolder(files, dirname(path));
  } catch (error) {
    throw diskError(error, `write ${path}`);
  } finally {
    await files.rm(draft, { force: true }).catch(ignore);
  }
}

async function* writtenSteps(device: BlockDevice): AsyncGenerator<{ offset: number; length: number }> {
  for (let start = 0; start < device.size; ) {
    for (const extent of await device.extents(start, Math.min(16 * GiB, device.size - start))) {
      const end = start + extent.length;
      for (let offset = start; offset < end && !extent.isHole; offset += STEP_BYTES) {
        yield { offset, length: Math.min(STEP_BYTES, end - offset) };
      }
      start = end;
    }
  }
}
