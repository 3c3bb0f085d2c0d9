// What two versions of a dataset have in common.
import { LRUCache } from 'lru-cache';
import type { Difference } from '../../api/sources.ts';
import type { Archives, RemoteFile } from '../../archives/source.ts';
import { numbersIn } from '../../base/runs.ts';
import { CHUNK_BYTES, type ChunkId, versionOf } from '../../catalog/ids.ts';
import type { Layout } from '../../catalog/layout.ts';
import { fileIdOf, hasOtherMode, type ManifestFile } from '../../catalog/manifest.ts';
import type { Maps } from '../../ring/holders/coverage.ts';
import type { Metadata } from '../../ring/metadata/metadata.ts';
import type { Reader } from '../reader.ts';

export const MOST_LISTED_PATHS = 1000;
const PACKS_IN_MEMORY = 8;

const isSame = (a: ManifestFile, b: ManifestFile) => (a.size === 0 && b.size === 0) || fileIdOf(a) === fileIdOf(b);

export function differenceOf(previous: Layout, current: Layout): Difference {
  const left = new Map(previous.files.map((file) => [file.path, file]));
  const [added, changed]: [string[], string[]] = [[], []];
  for (const file of current.files) {
    const before = left.get(file.path);
    left.delete(file.path);
    if (before === undefined) added.push(file.path);
    else if (!isSame(before, file) || hasOtherMode(before, file)) changed.push(file.path);
  }
  const same = current.files.length - added.length - changed.length;
  return {
    previous: versionOf(previous.manifest),
    added: added.slice(0, MOST_LISTED_PATHS),
    removed: [...left.keys().take(MOST_LISTED_PATHS)],
    changed: changed.slice(0, MOST_LISTED_PATHS),
    counts: { added: added.length, removed: left.size, changed: changed.length, same },
  };
}

/** For files that were read in one pass. */
export async function hasSameHashes(
  metadata: Metadata,
  dataset: string,
  a: ManifestFile,
  b: ManifestFile,
): Promise<boolean> {
  const [blob, other] = [a.pass, b.pass];
  if (!blob || !other || a.path !== b.path || a.size !== b.size) return false;
  const indexes = [...numbersIn([[0, Math.ceil(a.size / CHUNK_BYTES)]])];
  await metadata.learnHashes(
    dataset,
    indexes.map((index) => ({ blob, index })),
  );
  return indexes.every(
    (index) => metadata.known.hash({ dataset, blob, index }) === metadata.known.hash({ dataset, blob: other, index }),
  );
}

/**
 * A way to read `current` that takes from the ring the files that `previous` has there under other chunk ids: those of
 * a pack in which another file changed, or all of a private dataset that is being shared. Undefined if there are none.
 */
export function readReusing(
  { reader, archives }: { reader: Reader; archives: Archives },
  previous: Layout,
  held: Maps,
  current: Layout,
): Archives['read'] | undefined {
  const isShared = ({ dataset, blob }: ChunkId) =>
    current.ordinalsOf(blob, 0).some((each) => current.chunk(each).dataset === dataset);
  const isHeld = (chunk: ChunkId) => held.get(chunk.dataset)?.get(chunk);
  const reusable = new Map<string, number>();
  for (const blob of previous.blobs) {
    if (
      isShared(previous.chunk(blob.ordinals[0])) ||
      !numbersIn([blob.ordinals]).every((each) => isHeld(previous.chunk(each)))
    )
      continue;
    for (const [at, file] of previous.filesOf(blob).entries()) reusable.set(fileIdOf(file), blob.firstFile + at);
  }
  const indexOf = (file: RemoteFile) => reusable.get(fileIdOf({ ...file, size: file.size ?? 0 }));
  if (!current.files.some((file) => file.size > 0 && indexOf(file) !== undefined)) return undefined;

  const packs = new LRUCache<number, Promise<{ bytes: Uint8Array }[]>>({ max: PACKS_IN_MEMORY });
  return async function* (file, range, access) {
    const index = indexOf(file);
    if (index === undefined) return yield* archives.read(file, range, access);
    const options = { signal: access.signal, keepsCopy: false };
    const [ordinal] = previous.ordinalsOfFiles([index, index + 1]);
    const piece =
      previous.blobAt(ordinal).isPack && previous.pieces(ordinal).find((each) => each.file === previous.files[index]);
    if (!piece) return yield* reader.bytes(previous, index, [range.start, range.end ?? file.size ?? 0], options);
    const pack = packs.get(ordinal) ?? Array.fromAsync(reader.chunks(previous, [[ordinal, ordinal + 1]], options));
    packs.set(ordinal, pack);
    const chunks = await pack.catch((error) => {
      packs.delete(ordinal);
      throw error;
    });
    for (const { bytes } of chunks)
      yield bytes.subarray(piece.chunkOffset + range.start, piece.chunkOffset + (range.end ?? piece.bytes));
  };
}
