import { open, rename } from 'node:fs/promises';
import { dirname } from 'node:path';

export async function syncFolder(folder: string): Promise<void> {
  // Windows cannot open a folder, and journals its entries anyway.
  if (process.platform === 'win32') return;
  await using handle = await open(folder, 'r');
  await handle.sync();
}

/** The file's name is not durable until its folder is synced too. */
export async function writeSynced(path: string, bytes: Uint8Array | string, flags: 'w' | 'wx'): Promise<void> {
  await using handle = await open(path, flags, 0o600);
  await handle.writeFile(bytes);
  await handle.datasync();
}

/** After a crash the file is the old one or the new one. */
export async function replaceDurably(path: string, bytes: Uint8Array | string): Promise<void> {
  await writeSynced(`${path}.new`, bytes, 'w');
  await rename(`${path}.new`, path);
  await syncFolder(dirname(path));
}
