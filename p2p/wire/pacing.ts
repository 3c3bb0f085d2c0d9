import { release, retain } from './buffers.ts';
import type { Pipe } from './pipe.ts';

/** Meters one direction of traffic. */
export interface Gate {
  /** The most to send in one piece. Infinite while nothing is limited. */
  readonly sliceBytes: number;
  /** Counts bytes that never wait. */
  count(bytes: number): void;
  /** Counts bytes. If it returns a promise, they are over the limit until that resolves. */
  take(bytes: number): Promise<void> | undefined;
}

export type Gates = Record<'up' | 'down', Gate>;

/** For the calls that this member makes, and for those that it serves. */
export type Pacing = Record<'calling' | 'serving', Gates>;

interface Waiting {
  /** The call that it belongs to. */
  id: number | undefined;
  head: Uint8Array;
  body: Uint8Array | undefined;
  isBegun: boolean;
}

/**
 * Holds the bodies on one pipe to a rate. Frames with no body are only counted, and pass the bodies of other calls.
 * What waits here is bounded as the pipe's own buffer is: by what the other side has asked for.
 */
export class Pacer {
  readonly #pipe: Pipe;
  readonly #gates: Gates;
  readonly #onBroken: () => void;
  #queue: Waiting[] = [];
  #pauses = 0;

  constructor(pipe: Pipe, gates: Gates, onBroken: () => void) {
    this.#pipe = pipe;
    this.#gates = gates;
    this.#onBroken = onBroken;
  }

  get isHolding(): boolean {
    return this.#queue.length > 0 || this.#pauses > 0;
  }

  send(head: Uint8Array, body: Uint8Array | undefined, id?: number): void {
    const frame = { id, head, body: retain(body), isBegun: false };
    const isAhead = (each: Waiting) => !!body || each.isBegun || (id !== undefined && each.id === id);
    const wasEmpty = this.#queue.length === 0;
    let at = this.#queue.findLastIndex(isAhead) + 1;
    while (at < this.#queue.length && !this.#queue[at]?.body) at++;
    this.#queue.splice(at, 0, frame);
    if (wasEmpty) this.#drain().catch(this.#onBroken);
  }

  /** Forgets what has yet to be begun, of one call or of all. */
  drop(id?: number): void {
    this.#queue = id === undefined ? [] : this.#queue.filter((each) => each.isBegun || each.id !== id);
  }

  /** Stops reading for as long as these bytes are over the limit. The sender then feels it through TCP. */
  received(bytes: number, bodyBytes: number): void {
    this.#gates.down.count(bytes - bodyBytes);
    const wait = bodyBytes > 0 ? this.#gates.down.take(bodyBytes) : undefined;
    if (wait === undefined) return;
    if (this.#pauses++ === 0) this.#pipe.pause();
    wait.then(() => --this.#pauses === 0 && this.#pipe.resume()).catch(this.#onBroken);
  }

  async #drain(): Promise<void> {
    const { up } = this.#gates;
    for (let frame = this.#queue[0]; frame; frame = this.#queue[0]) {
      frame.isBegun = true;
      up.count(frame.head.length);
      this.#pipe.send([frame.head]);
      for (let rest = frame.body; rest?.length; ) {
        const slice = rest.subarray(0, up.sliceBytes);
        const wait = up.take(slice.length);
        if (wait) await wait;
        if (this.#queue[0] !== frame) return;
        this.#pipe.send([slice]);
        rest = rest.subarray(slice.length);
      }
      this.#queue.shift();
      release(frame.body);
    }
  }
}

const open: Gate = { sliceBytes: Number.POSITIVE_INFINITY, count() {}, take: () => undefined };

export const UNPACED: Pacing = { calling: { up: open, down: open }, serving: { up: open, down: open } };
