// What a destination already holds, so that an interrupted or repeated read fetches only the rest.

import { ignore } from '../../../p2p/async.ts';
import { release } from '../../../p2p/wire/buffers.ts';
import { Digest } from '../../base/digest.ts';
import { readAt, withFile } from '../../base/files.ts';
import type { Disk } from '../../base/machine.ts';
import { CHUNK_BYTES, type ChunkId, hashOf } from '../../catalog/ids.ts';
import type { Blob, Layout } from '../../catalog/layout.ts';
import type { ManifestFile } from '../../catalog/manifest.ts';

export type KnownHash = (chunk: ChunkId) => string | undefined;

const sizeOf = async (disk: Disk, path: string) => (await disk.stat(path).catch(ignore))?.size;

/** Calls `take` with each chunk of the file's first `bytes`, until it returns false. It may keep none. Returns how far that went. */
export function scanFile(
  disk: Disk,
  path: string,
  bytes: number,
  take: (chunk: Buffer, offset: number) => unknown,
): Promise<number> {
  return withFile(disk, path, 'r', async (file) => {
    for (let offset = 0; offset < bytes; offset += CHUNK_BYTES) {
      const chunk = await readAt(file, offset, Math.min(CHUNK_BYTES, bytes - offset));
      if (take(chunk, offset) === false) return offset;
      release(chunk);
    }
    return bytes;
  });
}

/** How many bytes at the start of `path` are those of the large file `blob`. */
export async function matchingPrefix(
  disk: Disk,
  layout: Layout,
  blob: Blob,
  path: string,
  known: KnownHash,
): Promise<number> {
  if (!(await sizeOf(disk, path))) return 0;
  const hashAt = (offset: number) => known(layout.chunk(blob.ordinals[0] + offset / CHUNK_BYTES));
  return scanFile(disk, path, blob.bytes, (chunk, offset) => hashOf(chunk) === hashAt(offset));
}

/** Those of the blob's files that are already right at `pathOf`. */
export async function filesInPlace(
  disk: Disk,
  layout: Layout,
  blob: Blob,
  pathOf: (file: ManifestFile) => string | undefined,
  known: KnownHash,
): Promise<ManifestFile[]> {
  const files = layout.filesOf(blob).filter(({ size }) => size > 0);
  const sized: { file: ManifestFile; path: string }[] = [];
  for (const file of files) {
    const path = pathOf(file);
    if (path !== undefined && (await sizeOf(disk, path)) === file.size) sized.push({ file, path });
  }
  if (sized[0] && sized.length === files.length) {
    const whole = async () => Buffer.concat(await Promise.all(sized.map(({ path }) => disk.readFile(path))));
    const matches = blob.isPack
      ? hashOf(await whole()) === known(layout.chunk(blob.ordinals[0]))
      : (await matchingPrefix(disk, layout, blob, sized[0].path, known)) === blob.bytes;
    if (matches) return files;
  }
  const right: ManifestFile[] = [];
  for (const { file, path } of sized) {
    const digest = file.checksum && new Digest(file.checksum);
    if (digest) await scanFile(disk, path, file.size, (chunk) => digest.update(chunk));
    if (digest?.finish() === file.checksum && digest) right.push(file);
  }
  return right;
}
