import { Changes } from '../../../p2p/async.ts';
import type { Clock } from '../../../p2p/ports.ts';
import { release } from '../../../p2p/wire/buffers.ts';
import type { Fetched } from './archive-chunks.ts';
import { errorOf } from './failure.ts';
import type { ForwardRequest } from './protocol.ts';

/** `afterMs` counts from the start of the fetch. */
type Arrival = { ordinal: number; hash: string; bytes: Uint8Array; afterMs: number };
type Fetch = (signal: AbortSignal, onWait: (reason: string) => void) => AsyncIterable<Fetched>;

export interface RangeReader {
  untaken: number;
  onWait(reason: string): void;
}

/** A range in a donor's memory. It is fetched once for all who ask for it, and lasts while any of them does. */
export class SharedRange {
  readonly request: ForwardRequest;
  readonly readers = new Set<RangeReader>();
  readonly #arrived: Arrival[] = [];
  readonly #changes = new Changes();
  readonly #ending = new AbortController();

  constructor(clock: Clock, request: ForwardRequest, fetch: Fetch) {
    this.request = request;
    this.#fill(clock, fetch).catch((error) => this.end(error));
  }

  get isWanted(): boolean {
    return this.readers.values().some(({ untaken }) => untaken > 0);
  }

  /** Bytes that were checked against one reader's hashes are no good to a reader that does not share them. */
  serves({ dataset, manifest, chunks }: ForwardRequest): boolean {
    const own = this.request;
    const isSame = ({ ordinal, hash }: ForwardRequest['chunks'][number], at: number) =>
      ordinal === chunks[at]?.ordinal && (hash === undefined || hash === chunks[at].hash);
    if (this.#ending.signal.aborted || dataset !== own.dataset || manifest !== own.manifest) return false;
    return chunks.length === own.chunks.length && own.chunks.every(isSame);
  }

  async *arrivals(signal: AbortSignal): AsyncGenerator<Arrival> {
    const either = AbortSignal.any([signal, this.#ending.signal]);
    for (const at of this.request.chunks.keys()) {
      await this.#changes.until(() => at < this.#arrived.length, either);
      either.throwIfAborted();
      yield this.#arrived[at] as Arrival;
    }
  }

  /** Undefined once the range has ended. */
  bytesOf(ordinal: number): Uint8Array | undefined {
    return this.#arrived.find((each) => each.ordinal === ordinal)?.bytes;
  }

  end(reason?: unknown): void {
    this.#ending.abort(reason);
    for (const { bytes } of this.#arrived.splice(0)) release(bytes);
  }

  async #fill(clock: Clock, fetch: Fetch): Promise<void> {
    const { signal } = this.#ending;
    const startedAt = clock.monotonic();
    for await (const fetched of fetch(signal, (reason) => this.readers.forEach((each) => void each.onWait(reason)))) {
      if ('failure' in fetched) throw errorOf(fetched.failure);
      signal.throwIfAborted();
      this.#arrived.push({ ...fetched, afterMs: clock.monotonic() - startedAt });
      this.#changes.notify();
    }
  }
}
