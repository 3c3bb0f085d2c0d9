import type { Run } from '../../base/runs.ts';
import { CHUNK_BYTES } from '../../catalog/ids.ts';
import type { Layout } from '../../catalog/layout.ts';

/** Where a range of a file lies in its version's chunks. */
export interface Span {
  /** The chunks that hold the range. */
  run: Run;
  /** The chunk after the file's last. */
  fileEnd: number;
  /** Which of a chunk's bytes belong to the range. */
  partOf(ordinal: number): Run;
}

export function spanOf(layout: Layout, fileIndex: number, [start, end]: Run): Span {
  const [first, fileEnd] = layout.ordinalsOfFiles([fileIndex, fileIndex + 1]);
  const piece = layout.pieces(first).find(({ file }) => file === layout.files[fileIndex]);
  if (piece === undefined) throw new RangeError(`Chunk ${first} holds nothing of file ${fileIndex}`);
  // In a pack, the bytes after a file's end are another file's.
  const stop = Math.min(end, piece.file.size);
  return {
    run: [first + Math.floor(start / CHUNK_BYTES), first + Math.ceil(stop / CHUNK_BYTES)],
    fileEnd,
    partOf(ordinal) {
      const offset = (ordinal - first) * CHUNK_BYTES;
      return [
        piece.chunkOffset + Math.max(0, start - offset),
        piece.chunkOffset + Math.min(CHUNK_BYTES, stop - offset),
      ];
    },
  };
}
