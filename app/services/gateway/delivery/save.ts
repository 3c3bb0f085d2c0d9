import { randomBytes } from 'node:crypto';
import { type FileHandle, open, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { LarderError } from '../../../base/errors.ts';
import { diskError, makeFolders, renamePatiently, writeAt } from '../../../base/files.ts';
import { localNamer } from '../../../base/local-names.ts';
import { systemClock } from '../../../base/system/clock.ts';
import { systemFiles } from '../../../base/system/files.ts';
import type { Delivery, Part } from './parts.ts';

interface Growing {
  handle: FileHandle;
  partial: string;
  path: string;
  bytes: number;
}

/** Writes a delivery to `root`, and yields each part once it is written. A file gets its name only when it is whole. */
export async function* save({ heading, parts }: Delivery, root: string, isDurable = false): AsyncGenerator<Part> {
  const localName = localNamer(process.platform);
  const tag = randomBytes(6).toString('hex');
  let [folder, savedBytes] = ['', 0];
  let file: Growing | undefined;
  async function begin(inside: string): Promise<Growing> {
    if (inside.split(/[/\\]/).includes('..'))
      throw new LarderError('bad-message', `"${inside}" is no path inside a tree.`);
    const path = join(root, inside && localName(inside));
    if (dirname(path) !== folder) await makeFolders(systemFiles, dirname(path));
    folder = dirname(path);
    const partial = join(folder, `.${tag}.larder-partial`);
    return { handle: await open(partial, 'wx'), partial, path, bytes: 0 };
  }
  try {
    for await (const part of parts) {
      file ??= await begin(part.path);
      await writeAt(file.handle, null, part.bytes);
      file.bytes += part.bytes.length;
      if (file.bytes === part.fileBytes) {
        if (isDurable) await file.handle.datasync();
        await file.handle.close();
        await renamePatiently({ disk: systemFiles, clock: systemClock }, file.partial, file.path);
        savedBytes += file.bytes;
        file = undefined;
      }
      yield part;
    }
    if (savedBytes !== heading.bytes)
      throw new LarderError('unavailable', 'The data ended early. Run the command again.');
  } catch (error) {
    throw diskError(error, `write ${root}`);
  } finally {
    await file?.handle.close();
    if (file) await rm(file.partial, { force: true });
  }
}
