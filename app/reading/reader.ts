import { EventEmitter, setMaxListeners } from 'node:events';
import type { BytesFrom } from '../api/views.ts';
import { inOrder } from '../base/flow.ts';
import type { Run } from '../base/runs.ts';
import { CHUNK_BYTES } from '../catalog/ids.ts';
import type { Layout } from '../catalog/layout.ts';
import { FileError } from '../ring/fetching/failure.ts';
import { ChunkFinder, type FinderOptions, type FoundChunk, type ReadingParts } from './chunk-finder.ts';
import { readingAhead } from './windows.ts';

/** Chunks in memory. The most is for all reads together. */
const AHEAD = { least: 16, most: 48 };
/** Chunks are handed on in order, so with fewer a donor's link falls idle while another's chunk is awaited. */
const AHEAD_PER_DONOR = 6;
/** Requests that are made together reach a donor in one packet, and wake it once. */
const ASKED_TOGETHER = 4;

export interface ReadOptions extends FinderOptions {
  /** If given, a chunk whose files are at fault is reported here and left out, and the read goes on. */
  onBadFiles?(error: FileError): void;
  /** Where less than the whole of the chunks is wanted. */
  wantedBytes?: number;
}

/** One read for this member's user. `from` fills as it goes. */
export interface Reading extends Pick<ReadOptions, 'isStaging' | 'wantedBytes'> {
  layout: Layout;
  runs: Run[];
  from: BytesFrom;
  chunks: number;
  startedAt: number;
  firstChunkAt?: number;
}

/** The one read path, for `get`, `cat`, the window and the gateway. */
export class Reader {
  readonly events = new EventEmitter<{ began: [Reading]; ended: [Reading] }>();
  readonly #parts: ReadingParts;
  #active = 0;

  constructor(parts: ReadingParts) {
    this.#parts = parts;
  }

  /** Yields the chunks in order, each checked, while later ones are still arriving. */
  async *chunks(layout: Layout, runs: Run[], options: ReadOptions): AsyncGenerator<FoundChunk> {
    const ending = new AbortController();
    const signal = AbortSignal.any([options.signal, ending.signal]);
    setMaxListeners(0, signal);
    const { isStaging, wantedBytes } = options;
    const from = { local: 0, ring: 0, archive: 0 };
    const reading: Reading = {
      layout,
      runs,
      isStaging,
      wantedBytes,
      from,
      chunks: 0,
      startedAt: this.#parts.clock.now(),
    };
    const withdraw = options.interest && this.#parts.fetcher.declare(layout, options.interest);
    const finder = new ChunkFinder(this.#parts, layout, { ...options, signal });
    const ahead = () => {
      const wanted = Math.max(AHEAD.least, AHEAD_PER_DONOR * finder.donors.size);
      return Math.min(wanted, Math.ceil(AHEAD.most / this.#active));
    };
    const find = (ordinal: number) =>
      finder.find(ordinal).catch((error) => {
        if (error instanceof FileError && options.onBadFiles) return options.onBadFiles(error);
        throw error;
      });
    const ordinals = readingAhead(runs, (window) => finder.prepare(window));
    this.#active++;
    if (options.interest) this.events.emit('began', reading);
    try {
      for await (const found of inOrder(ordinals, ahead, find, ASKED_TOGETHER)) {
        signal.throwIfAborted();
        if (!found) continue;
        reading.from[found.from] += found.bytes.length;
        reading.chunks++;
        reading.firstChunkAt ??= this.#parts.clock.now();
        yield found;
      }
    } finally {
      this.#active--;
      ending.abort();
      withdraw?.();
      if (options.interest) this.events.emit('ended', reading);
      finder.close();
    }
  }

  /** Bytes `start` up to `end` of one file. Only the chunks that hold them are read. */
  async *bytes(layout: Layout, fileIndex: number, [start, end]: Run, options: ReadOptions): AsyncGenerator<Uint8Array> {
    if (start >= end) return;
    const [first] = layout.ordinalsOfFiles([fileIndex, fileIndex + 1]);
    const run: Run = [first + Math.floor(start / CHUNK_BYTES), first + Math.ceil(end / CHUNK_BYTES)];
    for await (const { ordinal, bytes } of this.chunks(layout, [run], { ...options, wantedBytes: end - start })) {
      const piece = layout.pieces(ordinal).find(({ file }) => file === layout.files[fileIndex]);
      if (piece === undefined) throw new RangeError(`Chunk ${ordinal} holds nothing of file ${fileIndex}`);
      const from = Math.max(0, start - piece.fileOffset);
      yield bytes.subarray(piece.chunkOffset + from, piece.chunkOffset + Math.min(piece.bytes, end - piece.fileOffset));
    }
  }
}
