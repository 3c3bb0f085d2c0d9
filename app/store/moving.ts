import { copyFile, mkdir, readdir, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { ignore } from '../../p2p/async.ts';
import { syncFolder } from '../base/durable.ts';
import { systemCode } from '../base/errors.ts';
import { withFile } from '../base/files.ts';

/** A chunk's name ends in its hash, so a file with that name and size needs no second copy. */
const IS_CHUNK = /\.[0-9a-f]{64}$/;

/**
 * Makes `to` a durable copy of `from`. Run it once while the store is in use, when files may come and go,
 * and again once it is closed, when there is little left to do.
 */
export async function mirror(from: string, to: string, signal?: AbortSignal): Promise<void> {
  await mkdir(to, { recursive: true, mode: 0o700 });
  const entries = await readdir(from, { withFileTypes: true });
  const had = new Set(await readdir(to));
  for (const name of had.difference(new Set(entries.map((entry) => entry.name)))) {
    await rm(join(to, name), { recursive: true, force: true });
  }
  for (const entry of entries) {
    signal?.throwIfAborted();
    const [source, target] = [join(from, entry.name), join(to, entry.name)];
    try {
      if (entry.isDirectory()) await mirror(source, target, signal);
      else if (!had.has(entry.name) || !IS_CHUNK.test(entry.name) || !(await haveSameSize(source, target))) {
        await rm(target, { force: true });
        await copyFile(source, target);
        await withFile(target, process.platform === 'win32' ? 'r+' : 'r', (file) => file.sync());
      }
    } catch (error) {
      const wasEvicted = systemCode(error) === 'ENOENT' && !(await stat(source).catch(ignore));
      if (!wasEvicted) throw error;
    }
  }
  await syncFolder(to);
}

const haveSameSize = async (a: string, b: string) => (await stat(a)).size === (await stat(b)).size;
