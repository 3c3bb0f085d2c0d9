import { z } from 'zod';
import { BloomFilter, CountingBloomFilter, hashKey } from './bloom.ts';

const PROBES = 8;
/** A filter is rebuilt before it has fewer, which keeps false positives under 0.06%. */
const LEAST_SLOTS_PER_KEY = 16;
const FEWEST_SLOTS = 8192;
const MOST_SLOTS = 2 ** 24;
const KEPT_FLIPS = 16_384;

/** How far a copy has followed a summary. A new epoch begins with each rebuild and each restart. */
export const summaryPosition = z.object({ epoch: z.string().max(64), flips: z.int().nonnegative() });

export const summaryUpdate = z.object({
  position: summaryPosition,
  /** The whole filter, for a copy that is too far behind for a delta. */
  bits: z.instanceof(Uint8Array).optional(),
  flipped: z.array(z.int().nonnegative().max(MOST_SLOTS)).max(2 * KEPT_FLIPS),
});

export type SummaryPosition = z.infer<typeof summaryPosition>;
export type SummaryUpdate = z.infer<typeof summaryUpdate>;

/** The keys that a member holds, as a counting filter that others follow by deltas. */
export class Summary {
  readonly #keys = new Set<string>();
  readonly #newEpoch: () => string;
  #filter = new CountingBloomFilter(FEWEST_SLOTS, PROBES);
  #epoch: string;
  #recentFlips: number[] = [];
  #flips = 0;

  constructor(newEpoch: () => string) {
    this.#newEpoch = newEpoch;
    this.#epoch = newEpoch();
  }

  set(key: string, isHeld: boolean): void {
    if (this.#keys.has(key) === isHeld) return;
    if (isHeld) this.#keys.add(key);
    else this.#keys.delete(key);
    const flipped = isHeld ? this.#filter.add(hashKey(key)) : this.#filter.remove(hashKey(key));
    this.#flips += flipped.length;
    if (this.#recentFlips.push(...flipped) > 2 * KEPT_FLIPS) this.#recentFlips = this.#recentFlips.slice(-KEPT_FLIPS);
    const slots = this.#filter.bits.length * 8;
    if (this.#keys.size * LEAST_SLOTS_PER_KEY > slots && slots < MOST_SLOTS) this.#rebuild(2 * slots);
  }

  clear(): void {
    this.#keys.clear();
    this.#rebuild(FEWEST_SLOTS);
  }

  since(known: SummaryPosition | undefined): SummaryUpdate {
    const position = { epoch: this.#epoch, flips: this.#flips };
    const behind = known?.epoch === this.#epoch ? this.#flips - known.flips : -1;
    if (behind < 0 || behind > this.#recentFlips.length)
      return { position, bits: this.#filter.bits.slice(), flipped: [] };
    return { position, flipped: this.#recentFlips.slice(this.#recentFlips.length - behind) };
  }

  #rebuild(slots: number): void {
    this.#filter = new CountingBloomFilter(slots, PROBES);
    for (const key of this.#keys) this.#filter.add(hashKey(key));
    this.#epoch = this.#newEpoch();
    this.#recentFlips = [];
    this.#flips = 0;
  }
}

/** Another member's summary, as far as it has been followed. */
export class SummaryCopy {
  filter = new BloomFilter(new Uint8Array(1), PROBES);
  position: SummaryPosition | undefined;

  /** Updates may overlap or arrive late: each flip is applied once. */
  apply({ position, bits, flipped }: SummaryUpdate): void {
    const ahead = position.epoch === this.position?.epoch ? position.flips - this.position.flips : undefined;
    if (ahead !== undefined && ahead <= 0) return;
    if (bits !== undefined) this.filter = new BloomFilter(Uint8Array.from(bits), PROBES);
    else if (ahead === undefined || ahead > flipped.length) return;
    else for (const slot of flipped.slice(-ahead)) this.filter.flip(slot);
    this.position = position;
  }
}
