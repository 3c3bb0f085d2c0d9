import { Heap } from './heap.ts';
import type { IsSpared } from './policy.ts';
import { Queue, type Sized } from './queue.ts';

const DECAY = 0.8;
/** To count as hotter, a dataset needs this many more reads, and this many times as many. */
const [LEAST_HEAT_GAP, LEAST_HEAT_RATIO] = [0.5, 1.6];
/** The paper decays by the minute. A lab comes back to its datasets over days. */
export const DECAY_PERIOD_MS = 6 * 3600_000;

/** Hits outlive eviction, or a dataset that was evicted once would stay the coldest for ever. */
const MOST_REMEMBERED = 100_000;

interface Hits extends Sized {
  count: number;
  atMs: number;
}

/** A dataset that another donor has begun to trim. */
export interface Broken {
  readonly id: string;
  /** C2P's object-in-cache fraction, measured against the part that is meant to be kept. */
  inCache: number;
  /** The stripes before this one are intact on every donor. */
  intactEnd: number;
}

/** C2P's global metadata: what the donors of each dataset have told this one. */
export class Cooperation {
  readonly #hits = new Queue<Hits>();
  readonly #broken = new Heap<Broken & { heatRank: number }>(
    (a, b) => a.inCache < b.inCache || (a.inCache === b.inCache && a.heatRank < b.heatRank),
  );
  readonly #decayPeriodMs: number;

  constructor(decayPeriodMs: number) {
    this.#decayPeriodMs = decayPeriodMs;
  }

  /** A read patches what was missing, so the dataset counts as whole again. */
  read(id: string, nowMs: number): void {
    this.#hits.push({ id, bytes: 0, count: this.heat(id, nowMs) + 1, atMs: nowMs });
    this.#hits.dropOldestWhile(() => this.#hits.size > MOST_REMEMBERED);
    this.#broken.take(id);
  }

  /** The hit count, less a fifth for each period in which the dataset was not read. */
  heat(id: string, nowMs: number): number {
    const hits = this.#hits.get(id);
    if (hits === undefined) return 0;
    return hits.count * DECAY ** Math.floor(Math.max(0, nowMs - hits.atMs) / this.#decayPeriodMs);
  }

  wasReadSince(id: string, sinceMs: number): boolean {
    return (this.#hits.get(id)?.atMs ?? Number.NEGATIVE_INFINITY) >= sinceMs;
  }

  /** Both now and at their last reads, so that a quiet weekend does not make a working set the equal of a scan. */
  isNoHotter(id: string, than: string, nowMs: number): boolean {
    const isAlike = (heat: number, other: number) => heat < Math.max(other + LEAST_HEAT_GAP, other * LEAST_HEAT_RATIO);
    const peak = (of: string) => this.#hits.get(of)?.count ?? 0;
    return isAlike(this.heat(id, nowMs), this.heat(than, nowMs)) && isAlike(peak(id), peak(than));
  }

  peerTrimmed({ id, inCache, intactEnd }: Broken): void {
    const known = this.#broken.get(id);
    const { count, atMs } = this.#hits.get(id) ?? { count: 1, atMs: 0 };
    this.#broken.set({
      id,
      inCache: Math.min(inCache, known?.inCache ?? 1),
      intactEnd: Math.min(intactEnd, known?.intactEnd ?? intactEnd),
      // Orders by decayed hit count, and stays true as time passes.
      heatRank: Math.log(count) - (Math.log(DECAY) * atMs) / this.#decayPeriodMs,
    });
  }

  isBroken(id: string): boolean {
    return this.#broken.get(id) !== undefined;
  }

  /** The least complete dataset; of equals, the coldest. */
  mostBroken(isSpared: IsSpared): Broken | undefined {
    return this.#broken.firstUnspared(isSpared);
  }

  /** This donor holds no more of it than its peers do. */
  caughtUp(id: string): void {
    this.#broken.take(id);
  }
}
