import type { FoundChunk } from '../chunk-finder.ts';
import type { ReadAhead } from '../read-ahead.ts';
import type { Span } from './span.ts';

/** Long enough for few requests to the archive, and for every donor to take a share. */
const MOST_AHEAD_CHUNKS = 256;
/** A range this short is surely wanted whole. A longer one may be a seek, and be dropped after a few bytes. */
const TRUSTED_CHUNKS = 8;
/** Socket buffers swallow about this many chunks that the client may never read. */
const UNPROVEN_CHUNKS = 2;

type Ahead = Pick<ReadAhead, 'want' | 'take' | 'close'>;

/** The request with which a cursor began. */
interface Opening {
  /** The chunk after its last. */
  end: number;
  bytes: number;
}

/**
 * One sequential reader's place in a file, from one request to the next. It says how much the read-ahead is to want:
 * never more chunks than the reader has taken.
 */
export class Cursor {
  /** The chunk that `take` gives next. */
  position: number;
  readonly #open: () => Ahead;
  readonly #opening: Opening;
  /** Open only while chunks are wanted, so that an idle cursor does not count as a read under way. */
  #ahead: Ahead | undefined;
  #wantedEnd: number;
  #taken = 0;
  #limit = 0;

  constructor(open: () => Ahead, position: number, opening: Opening) {
    this.#open = open;
    this.#opening = opening;
    this.position = position;
    this.#wantedEnd = position;
  }

  /** Begins a request. Only one that carries on from an earlier request has chunks fetched beyond its end. */
  serve({ run: [, requestEnd], fileEnd }: Pick<Span, 'run' | 'fileEnd'>): void {
    this.#limit = this.#taken > 0 ? fileEnd : requestEnd;
    if (requestEnd - this.position <= TRUSTED_CHUNKS) this.#wantUpTo(requestEnd);
  }

  async take(): Promise<FoundChunk> {
    const allowed = Math.min(MOST_AHEAD_CHUNKS, Math.max(0, this.#taken - UNPROVEN_CHUNKS));
    const next = this.position + 1;
    if (this.#wantedEnd - next <= allowed / 2) this.#wantUpTo(Math.min(this.#limit, next + allowed));
    const found = await this.#ahead?.take();
    if (!found) throw new Error(`The read ended before chunk ${this.position}`);
    this.position = next;
    this.#taken++;
    if (next === this.#wantedEnd) this.close();
    return found;
  }

  /** Gives up what has been wanted and not taken. Never throws, as a cache's sweep may call it. */
  close(): void {
    const ahead = this.#ahead;
    this.#ahead = undefined;
    this.#wantedEnd = this.position;
    try {
      ahead?.close();
    } catch {
      // Only the saving of hashes and figures can fail, and no reader waits for either.
    }
  }

  #wantUpTo(end: number): void {
    if (end <= this.#wantedEnd) return;
    this.#ahead ??= this.#open();
    this.#ahead.want([[this.#wantedEnd, end]], end <= this.#opening.end ? this.#opening.bytes : undefined);
    this.#wantedEnd = end;
  }
}
