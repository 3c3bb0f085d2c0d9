// Knows the store's folder again, so that whatever stands in for an absent drive is never written to.
import { existsSync, statfsSync } from 'node:fs';
import { readFile, stat, statfs } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { ignore } from '../../p2p/async.ts';
import type { DiskSpace } from '../api/views.ts';
import { systemCode } from '../base/errors.ts';
import { diskError, withFile } from '../base/files.ts';
import { randomId } from '../catalog/ids.ts';

const MARKER = 'store.id';
/** These tell of the agent, and say nothing of the drive. */
const OWN_SHORTAGES = ['EMFILE', 'ENFILE', 'ENOMEM'];

export interface StoreMark {
  /** Also in the marker file, which goes wherever the store goes. */
  id: string;
  /** Tells this very folder from another at the same path. */
  folder: string;
}

/** `emptied`: the same folder, without its contents. `replaced`: another, such as a bare mount point, or unreadable. */
export type Sighting = 'present' | 'emptied' | 'replaced' | 'absent';

/** Of the drive that holds `path`, or would. */
export function diskSpaceAt(path: string): DiskSpace {
  if (!existsSync(path) && dirname(path) !== path) return diskSpaceAt(dirname(path));
  try {
    return spaceOf(statfsSync(path));
  } catch (error) {
    throw diskError(error, `look at ${path}`);
  }
}

/** It never blocks the agent, however slow the drive. */
export async function diskSpaceOf(folder: string): Promise<DiskSpace> {
  return spaceOf(await statfs(folder));
}

export async function lookFor(folder: string, mark: StoreMark): Promise<Sighting> {
  try {
    if ((await readFile(join(folder, MARKER), 'utf8')) === mark.id) return 'present';
  } catch (error) {
    const code = systemCode(error) ?? '';
    if (OWN_SHORTAGES.includes(code)) throw error;
    // A drive that was pulled out fails every read, while the kernel still remembers its folders.
    if (code !== 'ENOENT') return 'replaced';
  }
  const found = await identify(folder).catch(ignore);
  return found === undefined ? 'absent' : found === mark.folder ? 'emptied' : 'replaced';
}

export async function markStore(folder: string): Promise<StoreMark> {
  const kept = await readFile(join(folder, MARKER), 'utf8').catch(ignore);
  const id = kept || randomId();
  if (!kept) await withFile(join(folder, MARKER), 'w', (file) => file.writeFile(id).then(() => file.sync()));
  return { id, folder: await identify(folder) };
}

async function identify(folder: string): Promise<string> {
  const { dev, ino, birthtimeNs } = await stat(folder, { bigint: true });
  return `${dev}.${ino}.${birthtimeNs}`;
}

function spaceOf({ bsize, blocks, bavail }: { bsize: number; blocks: number; bavail: number }): DiskSpace {
  return { totalBytes: bsize * blocks, freeBytes: bsize * bavail };
}
