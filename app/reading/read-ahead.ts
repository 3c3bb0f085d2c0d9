import { type EventEmitter, setMaxListeners } from 'node:events';
import { ignore } from '../../p2p/async.ts';
import type { BytesFrom } from '../api/views.ts';
import { type Run, sum } from '../base/runs.ts';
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
}

/** One read for this member's user. `from` fills as it goes. */
export interface Reading extends Pick<ReadOptions, 'isStaging'> {
  layout: Layout;
  runs: Run[];
  /** Where less than the whole of the chunks is wanted. */
  wantedBytes?: number;
  from: BytesFrom;
  chunks: number;
  startedAt: number;
  firstChunkAt?: number;
}

/** What all of a member's reads have in common. */
export interface Shared {
  parts: ReadingParts;
  events: EventEmitter<{ began: [Reading]; ended: [Reading] }>;
  underWay: Set<ReadAhead>;
}

/** What one call of `want` asked for. */
interface Stretch {
  reading: Reading;
  untaken: number;
  ordinals: Generator<number>;
  /** The first chunk that is not being sought yet. */
  next?: number;
}

/** Fetches the chunks that are wanted before they are taken, and hands them on in order, each checked. */
export class ReadAhead {
  readonly #shared: Shared;
  readonly #layout: Layout;
  readonly #options: ReadOptions;
  readonly #ending = new AbortController();
  readonly #finder: ChunkFinder;
  readonly #withdraw: (() => void) | undefined;
  readonly #stretches: Stretch[] = [];
  readonly #arriving: Promise<FoundChunk | undefined>[] = [];

  constructor(shared: Shared, layout: Layout, options: ReadOptions) {
    const signal = AbortSignal.any([options.signal, this.#ending.signal]);
    setMaxListeners(0, signal);
    this.#shared = shared;
    this.#layout = layout;
    this.#options = { ...options, signal };
    this.#withdraw = options.interest && shared.parts.fetcher.declare(layout, options.interest);
    this.#finder = new ChunkFinder(shared.parts, layout, this.#options);
    shared.underWay.add(this);
  }

  /** Adds chunks after those that are wanted already. The home starts on them at once. */
  want(runs: Run[], wantedBytes?: number): void {
    const { parts, events } = this.#shared;
    const { isStaging, interest } = this.#options;
    const [from, startedAt] = [{ local: 0, ring: 0, archive: 0 }, parts.clock.now()];
    const stretch: Stretch = {
      reading: { layout: this.#layout, runs, isStaging, wantedBytes, from, chunks: 0, startedAt },
      untaken: sum(runs, ([start, end]) => Math.max(0, end - start)),
      ordinals: readingAhead(runs, (window) => this.#finder.prepare(window)),
    };
    this.#finder.forgive();
    this.#stretches.push(stretch);
    if (interest) events.emit('began', stretch.reading);
    stretch.next = stretch.ordinals.next().value;
    this.#endTaken();
    this.#topUp();
  }

  /** Undefined once all that was wanted has been taken. Wait for one chunk before asking for the next. */
  async take(): Promise<FoundChunk | undefined> {
    for (;;) {
      this.#topUp();
      const [stretch] = this.#stretches;
      const arriving = this.#arriving.shift();
      if (!stretch || !arriving) return undefined;
      const found = await arriving;
      this.#options.signal.throwIfAborted();
      if (found) this.#count(stretch.reading, found);
      stretch.untaken--;
      this.#endTaken();
      if (found) return found;
    }
  }

  close(): void {
    if (!this.#shared.underWay.delete(this)) return;
    this.#ending.abort();
    this.#withdraw?.();
    for (const stretch of this.#stretches.splice(0)) this.#end(stretch);
    this.#finder.close();
  }

  get #depth(): number {
    const wanted = Math.max(AHEAD.least, AHEAD_PER_DONOR * this.#finder.donors.size);
    return Math.min(wanted, Math.ceil(AHEAD.most / this.#shared.underWay.size));
  }

  #topUp(): void {
    const depth = this.#depth;
    if (this.#arriving.length > Math.max(depth >> 1, depth - ASKED_TOGETHER)) return;
    for (const stretch of this.#stretches) {
      while (stretch.next !== undefined && this.#arriving.length < depth) {
        this.#arriving.push(this.#find(stretch.next));
        stretch.next = stretch.ordinals.next().value;
      }
    }
  }

  #find(ordinal: number): Promise<FoundChunk | undefined> {
    const { onBadFiles } = this.#options;
    const finding = this.#finder.find(ordinal).catch((error) => {
      if (error instanceof FileError && onBadFiles) return void onBadFiles(error);
      throw error;
    });
    // A failure waits for its turn, which may never come.
    finding.catch(ignore);
    return finding;
  }

  #count(reading: Reading, { from, bytes }: FoundChunk): void {
    reading.from[from] += bytes.length;
    reading.chunks++;
    reading.firstChunkAt ??= this.#shared.parts.clock.now();
  }

  /** The last stretch lasts until `close`, as its reader is still at work on its last chunk. */
  #endTaken(): void {
    while (this.#stretches.length > 1 && this.#stretches[0]?.untaken === 0) {
      this.#end(this.#stretches.shift() as Stretch);
    }
  }

  #end({ ordinals, reading }: Stretch): void {
    ordinals.return(undefined);
    if (this.#options.interest) this.#shared.events.emit('ended', reading);
  }
}
