import { crc32 } from 'node:zlib';
import { firstIndexWhere, type Run } from '../base/runs.ts';
import { KiB } from '../base/sizes.ts';
import { CHUNK_BYTES, type ChunkId, idOf } from './ids.ts';
import { fileIdOf, type LeftOutFile, type Manifest, type ManifestFile } from './manifest.ts';

// Stored chunks depend on these three, so they can change only with the manifest's format.
const PACKED_BELOW_BYTES = 256 * KiB;
const MOST_FILES_IN_PACK = 256;
const MEAN_BYTES_BETWEEN_CUTS = CHUNK_BYTES;

export interface Blob {
  id: string;
  /** Its files are `files[firstFile]` up to `files[endFile]`. */
  firstFile: number;
  endFile: number;
  isPack: boolean;
  bytes: number;
  ordinals: Run;
}

export interface Chunk extends ChunkId {
  ordinal: number;
  bytes: number;
}

/** The part of one file that lies in one chunk. */
export interface Piece {
  file: ManifestFile;
  fileOffset: number;
  chunkOffset: number;
  bytes: number;
}

/** How one version's files lie in chunks, which are numbered in reading order. Its size follows the files' number. */
export class Layout {
  readonly dataset: string;
  readonly manifest: string;
  readonly isTree: boolean;
  readonly files: readonly ManifestFile[];
  readonly leftOut: LeftOutFile[];
  readonly emptyFolders: string[] | undefined;
  readonly blobs: Blob[] = [];
  bytes = 0;
  chunks = 0;
  #blobsById: Map<string, Blob[]> | undefined;

  constructor(dataset: string, manifest: string, { isTree, files, leftOut = [], emptyFolders }: Manifest) {
    this.dataset = dataset;
    this.manifest = manifest;
    this.isTree = isTree;
    this.files = files;
    this.leftOut = leftOut;
    this.emptyFolders = emptyFolders;
    let first = 0;
    let bytes = 0;
    const cutBefore = (end: number, isPack = true) => {
      if (bytes > 0) this.#addBlob(first, end, bytes, isPack);
      [first, bytes] = [end, 0];
    };
    for (const [at, file] of files.entries()) {
      const isSmall = file.size < PACKED_BELOW_BYTES && file.pass === undefined;
      if (!isSmall || bytes + file.size > CHUNK_BYTES || at - first >= MOST_FILES_IN_PACK) cutBefore(at);
      bytes += file.size;
      // Cuts that follow the paths let two versions share the packs around a file that was added or taken out.
      if (!isSmall || crc32(file.path) % MEAN_BYTES_BETWEEN_CUTS < file.size) cutBefore(at + 1, isSmall);
    }
    cutBefore(files.length);
  }

  blobAt(ordinal: number): Blob {
    const blob = this.blobs[firstIndexWhere(this.blobs.length, (at) => (this.blobs[at]?.ordinals[1] ?? 0) > ordinal)];
    if (blob === undefined) throw new RangeError(`There is no chunk ${ordinal} in this version`);
    return blob;
  }

  chunk(ordinal: number): Chunk {
    const { id, ordinals, bytes } = this.blobAt(ordinal);
    const index = ordinal - ordinals[0];
    return {
      dataset: this.dataset,
      blob: id,
      index,
      ordinal,
      bytes: Math.min(CHUNK_BYTES, bytes - index * CHUNK_BYTES),
    };
  }

  /** None for a chunk of another version, and several where the same file is listed twice. */
  ordinalsOf(blob: string, index: number): number[] {
    this.#blobsById ??= Map.groupBy(this.blobs, ({ id }) => id);
    return (this.#blobsById.get(blob) ?? []).flatMap(({ ordinals: [first, end] }) =>
      first + index < end ? [first + index] : [],
    );
  }

  filesOf({ firstFile, endFile }: Blob): ManifestFile[] {
    return this.files.slice(firstFile, endFile);
  }

  pieces(ordinal: number): Piece[] {
    const { index, bytes } = this.chunk(ordinal);
    let filled = 0;
    return this.filesOf(this.blobAt(ordinal))
      .filter(({ size }) => size > 0)
      .map((file) => {
        const piece = { file, fileOffset: index * CHUNK_BYTES, chunkOffset: filled, bytes: Math.min(bytes, file.size) };
        filled += piece.bytes;
        return piece;
      });
  }

  /** The files at or under `path`, as a run of indexes. The empty path is the whole version. */
  select(path: string): Run {
    if (path === '') return [0, this.files.length];
    const from = (text: string) => firstIndexWhere(this.files.length, (at) => (this.files[at]?.path ?? '') >= text);
    const exact = from(path);
    // "0" is the character after "/".
    return this.files[exact]?.path === path ? [exact, exact + 1] : [from(`${path}/`), from(`${path}0`)];
  }

  ordinalsOfFiles([firstFile, endFile]: Run): Run {
    const startOfFirst = (test: (blob: Blob) => boolean) => {
      const found = firstIndexWhere(this.blobs.length, (at) => test(this.blobs[at] as Blob));
      return this.blobs[found]?.ordinals[0] ?? this.chunks;
    };
    return [startOfFirst((blob) => blob.endFile > firstFile), startOfFirst((blob) => blob.firstFile >= endFile)];
  }

  #addBlob(firstFile: number, endFile: number, bytes: number, isPack: boolean): void {
    const ids = this.files.slice(firstFile, endFile).map(fileIdOf);
    const ordinals: Run = [this.chunks, this.chunks + Math.ceil(bytes / CHUNK_BYTES)];
    this.blobs.push({ id: isPack ? idOf(ids) : ids.join(), firstFile, endFile, isPack, bytes, ordinals });
    this.bytes += bytes;
    this.chunks = ordinals[1];
  }
}
