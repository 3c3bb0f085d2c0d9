import { CodedError, RingError } from '../../p2p/errors.ts';
import type { Disk } from './machine.ts';
import { remedy, say } from './remedies.ts';

/** A larger file would hold up every start, so it is checked only after a statement has met damage in it. */
const ALWAYS_CHECKED_BYTES = 32 * 1024 * 1024;
const SQLITE_CORRUPT = 11;
const SQLITE_FULL = 13;
const SQLITE_NOTADB = 26;

const markerOf = (path: string) => `${path}.check`;

const codeOf = (error: unknown) => (error instanceof Error && 'errcode' in error ? Number(error.errcode) & 0xff : 0);

export function isDamage(error: unknown): boolean {
  return error instanceof RingError
    ? error.code === 'damaged'
    : [SQLITE_CORRUPT, SQLITE_NOTADB].includes(codeOf(error));
}

/** Words SQLite's error for a user, where the user can do something about it. */
export function explained(disk: Disk, path: string, cause: unknown): unknown {
  if (cause instanceof CodedError) return cause;
  if (codeOf(cause) !== SQLITE_FULL) return isDamage(cause) ? noteDamage(disk, path, cause) : cause;
  return new CodedError('disk', `Cannot write ${path}: the disk is full. Free some space on it.`, { cause });
}

/** Has the next start check the file. */
function noteDamage(disk: Disk, path: string, cause: unknown): RingError {
  try {
    disk.writeFileSync(markerOf(path), '');
  } catch {
    // With no room for the marker, a later error leaves it.
  }
  return new RingError('damaged', say`${path} is damaged. ${remedy.restart}.`, { cause });
}

export const needsCheck = (disk: Disk, path: string): boolean =>
  disk.existsSync(markerOf(path)) ||
  (disk.statSync(path, { throwIfNoEntry: false })?.size ?? 0) <= ALWAYS_CHECKED_BYTES;

export const noteChecked = (disk: Disk, path: string): void => disk.rmSync(markerOf(path), { force: true });

/** Deletes a database and its journal, or moves them to `keepAt`. */
export function setAside(disk: Disk, path: string, keepAt?: string): void {
  for (const suffix of ['-wal', '']) {
    if (keepAt) disk.rmSync(keepAt + suffix, { force: true });
    if (keepAt && disk.existsSync(path + suffix)) disk.renameSync(path + suffix, keepAt + suffix);
    else disk.rmSync(path + suffix, { force: true });
  }
  noteChecked(disk, path);
}
