import { dirname } from 'node:path';
import type { Files } from './machine.ts';

export async function syncFolder(disk: Files, folder: string): Promise<void> {
  // Windows cannot open a folder, and journals its entries anyway.
  if (process.platform === 'win32') return;
  await using handle = await disk.open(folder, 'r');
  await handle.sync();
}

/** The file's name is not durable until its folder is synced too. */
export async function writeSynced(
  disk: Files,
  path: string,
  bytes: Uint8Array | string,
  flags: 'w' | 'wx',
): Promise<void> {
  await using handle = await disk.open(path, flags, 0o600);
  await handle.writeFile(bytes);
  await handle.datasync();
}

/** After a crash the file is the old one or the new one. */
export async function replaceDurably(disk: Files, path: string, bytes: Uint8Array | string): Promise<void> {
  await writeSynced(disk, `${path}.new`, bytes, 'w');
  await disk.rename(`${path}.new`, path);
  await syncFolder(disk, dirname(path));
}
