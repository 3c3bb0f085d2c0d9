import { ignore } from '../../../p2p/async.ts';
import type { Run } from '../../base/runs.ts';
import type { FoundChunk } from '../chunk-finder.ts';

/** Long enough for few requests to the archive, and for every donor to take a share. */
const MOST_AHEAD_CHUNKS = 256;
/** A range this short is surely wanted whole. A longer one may be a seek, and be dropped after a few bytes. */
const TRUSTED_CHUNKS = 8;
/** Socket buffers swallow about this many chunks that the client may never read. */
const UNPROVEN_CHUNKS = 2;

export type OpenRun = (run: Run, signal: AbortSignal) => AsyncGenerator<FoundChunk>;

interface Stretch {
  end: number;
  chunks: AsyncGenerator<FoundChunk>;
  /** Asked for at once, which sets the whole stretch going. */
  first?: Promise<IteratorResult<FoundChunk>>;
}

/** One sequential reader's way through a file. It never asks for more chunks ahead than the reader has taken. */
export class ReadAhead {
  /** The chunk that `take` gives next. */
  position: number;
  taken = 0;
  readonly #open: OpenRun;
  readonly #ending = new AbortController();
  readonly #stretches: Stretch[] = [];
  #limit = 0;

  constructor(open: OpenRun, position: number) {
    this.#open = open;
    this.position = position;
  }

  /** Begins a request. Only one that carries on from an earlier request has chunks fetched beyond its end. */
  serve(requestEnd: number, fileEnd: number): void {
    this.#limit = this.taken > 0 ? fileEnd : requestEnd;
    if (requestEnd - this.position <= TRUSTED_CHUNKS) this.#askUpTo(requestEnd);
  }

  async take(): Promise<FoundChunk> {
    const allowed = Math.min(MOST_AHEAD_CHUNKS, Math.max(0, this.taken - UNPROVEN_CHUNKS));
    const next = this.position + 1;
    if (this.#askedEnd - next <= allowed / 2) this.#askUpTo(Math.min(this.#limit, next + allowed));
    const stretch = this.#stretches[0] as Stretch;
    const { value, done } = await (stretch.first ?? stretch.chunks.next());
    if (done) throw new Error(`The read ended before chunk ${this.position}`);
    stretch.first = undefined;
    this.position = next;
    this.taken++;
    if (next === stretch.end) this.#stretches.shift()?.chunks.return(undefined).catch(ignore);
    return value;
  }

  close(): void {
    this.#ending.abort();
    for (const { chunks } of this.#stretches.splice(0)) chunks.return(undefined).catch(ignore);
  }

  get #askedEnd(): number {
    return this.#stretches.at(-1)?.end ?? this.position;
  }

  #askUpTo(end: number): void {
    if (end <= this.#askedEnd) return;
    const chunks = this.#open([this.#askedEnd, end], this.#ending.signal);
    const first = chunks.next();
    first.catch(ignore);
    this.#stretches.push({ end, chunks, first });
  }
}
