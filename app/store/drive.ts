// Knows the store's folder again, so that whatever stands in for an absent drive is never written to.

import { dirname, join } from 'node:path';
import { ignore } from '../../p2p/async.ts';
import type { Random } from '../../p2p/ports.ts';
import type { DiskSpace } from '../api/views.ts';
import { systemCode } from '../base/errors.ts';
import { diskError, withFile } from '../base/files.ts';
import type { Disk } from '../base/machine.ts';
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
export function diskSpaceAt(disk: Disk, path: string): DiskSpace {
  if (!disk.existsSync(path) && dirname(path) !== path) return diskSpaceAt(disk, dirname(path));
  try {
    return spaceOf(disk.statfsSync(path));
  } catch (error) {
    throw diskError(error, `look at ${path}`);
  }
}

/** It never blocks the agent, however slow the drive. */
export async function diskSpaceOf(disk: Disk, folder: string): Promise<DiskSpace> {
  return spaceOf(await disk.statfs(folder));
}

export async function lookFor(disk: Disk, folder: string, mark: StoreMark): Promise<Sighting> {
  try {
    if ((await disk.readFile(join(folder, MARKER), 'utf8')) === mark.id) return 'present';
  } catch (error) {
    const code = systemCode(error) ?? '';
    if (OWN_SHORTAGES.includes(code)) throw error;
    // A drive that was pulled out fails every read, while the kernel still remembers its folders.
    if (code !== 'ENOENT') return 'replaced';
  }
  const found = await identify(disk, folder).catch(ignore);
  return found === undefined ? 'absent' : found === mark.folder ? 'emptied' : 'replaced';
}

export async function markStore(disk: Disk, random: Random, folder: string): Promise<StoreMark> {
  const kept = await disk.readFile(join(folder, MARKER), 'utf8').catch(ignore);
  const id = kept || randomId(random);
  if (!kept) await withFile(disk, join(folder, MARKER), 'w', (file) => file.writeFile(id).then(() => file.sync()));
  return { id, folder: await identify(disk, folder) };
}

async function identify(disk: Disk, folder: string): Promise<string> {
  const { dev, ino, birthtimeNs } = await disk.stat(folder, { bigint: true });
  return `${dev}.${ino}.${birthtimeNs}`;
}

function spaceOf({ bsize, blocks, bavail }: { bsize: number; blocks: number; bavail: number }): DiskSpace {
  return { totalBytes: bsize * blocks, freeBytes: bsize * bavail };
}
