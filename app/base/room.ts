import { dirname } from 'node:path';
import { ignore } from '../../p2p/async.ts';
import { LarderError } from './errors.ts';
import { diskError } from './files.ts';
import type { Files } from './machine.ts';
import { say, type Words } from './remedies.ts';
import { formatSize } from './sizes.ts';

/** Where a transfer's bytes have to fit. */
export interface Room {
  bytes: number;
  /** Such as "the ring". */
  place: string;
  advice: Words;
}

export const noRoom = (subject: string, { bytes, place, advice }: Room) =>
  new LarderError('no-room', say`${subject}, and ${place} has room for ${formatSize(bytes)}. ${advice}`);

/**
 * Undefined for a device, and for a drive that does not tell. With `mayBeThere`, what exists at the path may be any part
 * of what is to be written, so the whole drive counts.
 */
export async function roomOnDrive(disk: Files, path: string, mayBeThere = false): Promise<Room | undefined> {
  const stats = await disk.stat(path).catch(ignore);
  if (!stats) return dirname(path) === path ? undefined : roomOnDrive(disk, dirname(path));
  const drive = stats.isFile() || stats.isDirectory() ? await disk.statfs(path).catch(ignore) : undefined;
  if (!drive?.blocks) return undefined;
  return {
    bytes: drive.bsize * (mayBeThere ? drive.blocks : drive.bavail),
    place: `the drive of ${path}`,
    advice: 'Free some space, or choose another drive or a part of the dataset.',
  };
}

/** Call before telling of another fault, such as a lack of room, that would hide this one. */
export async function checkWritable(disk: Files, path: string): Promise<void> {
  const isFolder = (await disk.stat(path).catch(ignore))?.isDirectory();
  if (!isFolder) return dirname(path) === path ? undefined : checkWritable(disk, dirname(path));
  await disk.access(path, disk.constants.W_OK).catch((error) => Promise.reject(diskError(error, `write in ${path}`)));
}
