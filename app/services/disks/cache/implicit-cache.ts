import pLimit from 'p-limit';
import type { Prefetch } from '../../../api/disks.ts';
import type { Segment, Share } from '../table/sector-table.ts';
import { type DiskContext, takers } from '../volume/context.ts';
import { orderUnchecked, planShares } from '../volume/recombination.ts';
import { createPrefetcher, type Prefetcher } from './prefetchers.ts';

const CAPACITY_TRACKS = 64;
const MAX_WAITING = 12;
/** A raised segment can be read from this many donors alone. */
const FAST_DONORS = 2;

/** Ahead of the reader, has the fastest donors recombine enough fragments to serve a segment by themselves. */
export class ImplicitCache {
  readonly #context: DiskContext;
  readonly #extraShares: Map<number, Share[]>;
  readonly #prefetcher: Prefetcher;
  /** The segment that each track in the cache had raised, or none yet. */
  readonly #raised = new Map<number, Segment | undefined>();
  readonly #raising = pLimit(2);
  #lastTrack = -1;

  constructor(context: DiskContext, extraShares: Map<number, Share[]>, kind: Exclude<Prefetch, 'off'>) {
    this.#context = context;
    this.#extraShares = extraShares;
    this.#prefetcher = createPrefetcher(kind, CAPACITY_TRACKS);
  }

  noteRead(sector: number): void {
    const track = Math.floor(sector / this.#context.geometry.segmentSectors);
    if (track === this.#lastTrack) return;
    this.#lastTrack = track;
    const { raise, lower } = this.#prefetcher.access(track);
    for (const each of raise.slice(0, MAX_WAITING - this.#raising.pendingCount)) {
      this.#raised.set(each, undefined);
      void this.#raising(() => this.#raise(each));
    }
    for (const each of lower) void this.#lower(each);
  }

  async clear(): Promise<void> {
    await Promise.all([...this.#raised.keys()].map((track) => this.#lower(track)));
  }

  async #raise(track: number): Promise<void> {
    const { links, ledger, geometry, damage, unlisted } = this.#context;
    const segment = ledger.table.segmentAt(ledger.table.locate(Math.floor((track + 0.5) * geometry.segmentSectors)));
    if (segment === undefined || !this.#raised.has(track) || this.#extraShares.has(segment.generation)) return;
    const donors = takers(this.#context).sort((a, b) => links.delayMs(a) - links.delayMs(b));
    const fastest = donors.filter((donor) => !links.isSuspect(donor)).slice(0, FAST_DONORS);
    const intact = segment.shares.filter((share) => donors.includes(share.donor) && !damage.has(share));
    const orders = fastest.length > 0 ? (planShares(this.#context, segment, intact, fastest, 0) ?? []) : [];
    const extras: Share[] = [];
    this.#extraShares.set(segment.generation, extras);
    this.#raised.set(track, segment);
    await Promise.all(
      orders.map(async (order) => {
        unlisted.add(order.share.id);
        const [{ status }] = await Promise.allSettled([orderUnchecked(this.#context, order)]);
        if (status === 'fulfilled' && this.#extraShares.get(segment.generation) === extras) extras.push(order.share);
        else await this.#drop([order.share]);
      }),
    );
  }

  async #lower(track: number): Promise<void> {
    const generation = this.#raised.get(track)?.generation ?? 0;
    const extras = this.#extraShares.get(generation) ?? [];
    this.#raised.delete(track);
    this.#extraShares.delete(generation);
    await this.#drop(extras);
  }

  async #drop(shares: Share[]): Promise<void> {
    for (const { id } of shares) this.#context.unlisted.delete(id);
    await this.#context.links.drop(shares);
  }
}
