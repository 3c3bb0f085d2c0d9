import { CHUNK_BYTES } from '../../../catalog/ids.ts';
import { GreedyDual } from './greedy-dual.ts';
import type { CacheEntry, Capacity, EvictionPolicy, IsSpared } from './policy.ts';
import { Proving } from './proving.ts';
import { WholeCache } from './whole-cache.ts';

/** A lead fades to about a third while this many times the cache's size is read. */
const MEMORY = 20;
/** After new data of this share of the cache, a lead earned by recent reads is no reason to give up proven ones. */
const SCAN_SHARE = 0.1;
/** Proof counts for nothing against an entry that takes this many times as long to fetch again, byte for byte. */
const FAR_DEARER = 8;
/** Shorter fetches are timed too roughly for that. */
const NOTICEABLE_SECONDS = 2;

/** Most of a dataset that is a quarter of the ring. A scan can cost no more, as each part of it replaces the last. */
const PASSING_SHARE = 0.22;

const byProof = (capacity: Capacity) => new Proving(capacity);
const byCost = () => new GreedyDual({ countsUses: true });

/** Counts anything smaller as a chunk, or the wait for a first byte would fill the cache with crumbs. */
const costPerByte = ({ bytes, costSeconds }: CacheEntry) => costSeconds / Math.max(CHUNK_BYTES, bytes);
const priced = (entry: CacheEntry) => ({ ...entry, costSeconds: costPerByte(entry) * entry.bytes });

function isFarDearer(entry?: CacheEntry, than?: CacheEntry): boolean {
  if (!entry || !than || entry.isGuessed || than.isGuessed) return false;
  return entry.costSeconds > NOTICEABLE_SECONDS && costPerByte(entry) > FAR_DEARER * costPerByte(than);
}

/**
 * The default. Data that is read in bursts is best ranked by recency and cost, and loops and scans by proof of reuse.
 * So it plays each request on an imagined cache of either kind, and follows the one that has saved more waiting.
 */
export class Keeper implements EvictionPolicy {
  readonly passingShare = PASSING_SHARE;
  readonly #capacity: Capacity;
  readonly #byProof: Proving;
  readonly #byCost = byCost();
  readonly #imagined: Record<'byProof' | 'byCost', WholeCache>;
  readonly #cached = new Map<string | undefined, CacheEntry>();
  /** How much more waiting the ranking by cost has saved. */
  #leadSeconds = 0;

  constructor(capacity: Capacity) {
    this.#capacity = capacity;
    this.#byProof = byProof(capacity);
    this.#imagined = { byProof: new WholeCache(byProof, capacity), byCost: new WholeCache(byCost, capacity) };
  }

  requested(asked: CacheEntry, nowMs: number): void {
    const entry = priced(asked);
    const savedBy = (cache: WholeCache) => (cache.request(entry, nowMs) ? entry.costSeconds : 0);
    this.#leadSeconds *= Math.exp(-entry.bytes / Math.max(1, MEMORY * this.#capacity()));
    this.#leadSeconds += savedBy(this.#imagined.byCost) - savedBy(this.#imagined.byProof);
    this.#byProof.requested(entry);
    this.#byCost.requested(entry);
  }

  admits(entry: CacheEntry, neededBytes: number): boolean {
    if (this.#goesByCost || this.#byProof.admits(entry, neededBytes)) return true;
    return isFarDearer(entry, this.#cached.get(this.#byCost.victim((id) => id === entry.id)));
  }

  stored(entry: CacheEntry): void {
    this.#cached.set(entry.id, entry);
    this.#byProof.stored(entry);
    this.#byCost.stored(priced(entry));
  }

  victim(isSpared: IsSpared): string | undefined {
    const cheapest = this.#byCost.victim(isSpared);
    if (this.#goesByCost) return cheapest;
    const isDear = (id?: string) => isFarDearer(this.#cached.get(id), this.#cached.get(cheapest));
    // Left at the head of the queue, one dear entry would have all of a scan evict by cost.
    if (this.#isScanning) return this.#byProof.victim((id) => isSpared(id) || isDear(id));
    const unproven = this.#byProof.victim(isSpared);
    return isDear(unproven) ? cheapest : unproven;
  }

  removed(id: string): void {
    this.#cached.delete(id);
    this.#byProof.removed(id);
    this.#byCost.removed(id);
  }

  get #goesByCost(): boolean {
    return this.#leadSeconds > 0 && !this.#isScanning;
  }

  get #isScanning(): boolean {
    return this.#byProof.newBytesInARow > SCAN_SHARE * this.#capacity();
  }
}
