import { Changes, ignore } from '../../p2p/async.ts';
import type { Clock } from '../../p2p/ports.ts';
import type { Rpc } from '../../p2p/wire/rpc.ts';
import type { Hasher } from '../base/machine.ts';
import type { Layout } from '../catalog/layout.ts';
import type { Fetched, Wanted } from '../ring/fetching/archive-chunks.ts';
import { forward, takeForwarded } from '../ring/fetching/protocol.ts';

/** `fetchedBy` is set where a donor did. */
export type Forwarded = Fetched & { fetchedBy?: string };

export interface RangeParts {
  clock: Clock;
  hashed: Hasher;
  ring: { rpc: Rpc };
}

export interface Read {
  layout: Layout;
  signal: AbortSignal;
  onWait?(reason: string): void;
}

/** One range, at the donor that fetches it. */
export class ForwardedRange {
  readonly donor: string;
  readonly chunks: Wanted[];
  /** Resolves when the donor is free for another. */
  readonly fetched: Promise<void>;
  /** How long the first chunk took, and then the others. */
  timing: { waitMs: number; flowMs: number } | undefined;
  readonly #parts: RangeParts;
  readonly #read: Read;
  readonly #ending = new AbortController();
  readonly #ready = new Map<number, { hash: string; ticket: number }>();
  readonly #changes = new Changes();
  #hasEnded = false;
  #since: number | undefined;

  constructor(parts: RangeParts, read: Read, donor: string, chunks: Wanted[], after: Promise<void> | undefined) {
    this.#parts = parts;
    this.#read = { ...read, signal: AbortSignal.any([read.signal, this.#ending.signal]) };
    this.donor = donor;
    this.chunks = chunks;
    void this.#follow(after)
      .catch(ignore)
      .then(() => {
        this.#hasEnded = true;
        this.#changes.notify();
      });
    this.fetched = this.#changes.until(() => this.#hasEnded || this.isWhole);
  }

  get isWhole(): boolean {
    return this.#ready.size === this.chunks.length;
  }

  /** How long a whole one took. Once another flows, its wait no longer counts, which may have been for a connection. */
  get spentMs(): number {
    if (this.isWhole && this.timing) return this.timing.waitMs + this.timing.flowMs;
    return this.#since === undefined ? 0 : this.#parts.clock.monotonic() - this.#since;
  }

  /** Undefined if the donor has failed, or has sent other bytes than it should. */
  async take({ ordinal, hash: recorded }: Wanted): Promise<Forwarded | undefined> {
    const { ring, hashed } = this.#parts;
    const { layout, signal } = this.#read;
    await this.#changes.until(() => this.#hasEnded || this.#ready.has(ordinal));
    const ready = this.#ready.get(ordinal);
    if (!ready || this.#hasEnded) return undefined;
    const reply = await ring.rpc.callBytes(this.donor, takeForwarded, { header: ready.ticket }, signal).catch(ignore);
    if (reply?.body?.length !== layout.chunk(ordinal).bytes) return undefined;
    const { bytes, hash } = await hashed(reply.body);
    return hash === (recorded ?? ready.hash) ? { ordinal, bytes, hash, fetchedBy: this.donor } : undefined;
  }

  end(): void {
    this.#ending.abort();
  }

  async #follow(after: Promise<void> | undefined): Promise<void> {
    const { clock, ring } = this.#parts;
    const { layout, signal, onWait } = this.#read;
    await after;
    signal.throwIfAborted();
    const request = { dataset: layout.dataset, manifest: layout.manifest, chunks: this.chunks };
    const askedAt = clock.monotonic();
    this.#since = askedAt;
    for await (const reports of ring.rpc.feed(this.donor, forward, request, signal)) {
      for (const report of reports) {
        if ('waiting' in report) onWait?.(report.waiting);
        else if (this.chunks.some(({ ordinal }) => ordinal === report.ordinal)) {
          this.#ready.set(report.ordinal, report);
          const afterMs = report.afterMs ?? clock.monotonic() - askedAt;
          if (!this.timing) this.#since = clock.monotonic();
          const waitMs = this.timing?.waitMs ?? afterMs;
          this.timing = { waitMs, flowMs: afterMs - waitMs };
        }
      }
      this.#changes.notify();
    }
  }
}
