// Which blobs a lease's files came from, and the sums by which the small ones are checked without the rest of their packs.
import { localNamer } from '../../base/local-names.ts';
import type { Chunk, Layout } from '../../catalog/layout.ts';
import { sumOf } from '../../reading/leased-chunks.ts';

const SUM_BYTES = 32;

export interface Content {
  chunk: Chunk;
  isPack: boolean;
  /** `number` counts the lease's files that are not empty. `path` is as in a delivery, and `name` as it is saved. */
  files: { number: number; path: string; name: string; offset: number; bytes: number }[];
}

/** One for each blob. */
export function* contentsOf(layout: Layout, inside: string): Generator<Content> {
  const run = layout.select(inside);
  const selected = new Set(layout.files.slice(...run));
  const isOneFile = !layout.isTree || layout.files[run[0]]?.path === inside;
  const relative = (path: string) => (isOneFile ? '' : path.slice(inside === '' ? 0 : inside.length + 1));
  // Where names clash they depend on the order of saving, and empty files come first.
  const localName = localNamer(process.platform);
  for (const { path, size } of selected) if (size === 0) localName(relative(path));
  let number = 0;
  for (const { ordinals, isPack } of layout.blobsOfFiles(run)) {
    const pieces = layout.pieces(ordinals[0]).filter(({ file }) => selected.has(file));
    const files = pieces.map(({ file, chunkOffset: offset }) => {
      const path = relative(file.path);
      return { number: number++, path, name: path && localName(path), offset, bytes: file.size };
    });
    yield { chunk: layout.chunk(ordinals[0]), isPack, files };
  }
}

/** The most that `sumsOf` takes. */
export function sumsBytesOf(layout: Layout, inside: string): number {
  const run = layout.select(inside);
  return layout.blobsOfFiles(run).some(({ isPack }) => isPack) ? (run[1] - run[0]) * SUM_BYTES : 0;
}

/** `fileHashes` is by path. A file that is in no pack gets zeros. */
export function sumsOf(
  layout: Layout,
  inside: string,
  fileHashes: ReadonlyMap<string, string>,
  knownHash: (chunk: Chunk) => string | undefined,
): Buffer {
  const sums = Buffer.alloc(sumsBytesOf(layout, inside));
  for (const { chunk, isPack, files } of contentsOf(layout, inside)) {
    const packHash = isPack && knownHash(chunk);
    for (const { number, path } of files) {
      const fileHash = fileHashes.get(path);
      if (packHash && fileHash) sums.write(sumOf(packHash, fileHash), number * SUM_BYTES, 'hex');
    }
  }
  return sums;
}

export function sumAt(sums: Buffer, number: number): string | undefined {
  const sum = sums.subarray(number * SUM_BYTES, (number + 1) * SUM_BYTES);
  return sum.some(Boolean) ? sum.toString('hex') : undefined;
}
