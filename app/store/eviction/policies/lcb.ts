import { Bands } from './bands.ts';
import { Heap } from './heap.ts';
import type { CacheEntry, Capacity, EvictionPolicy, IsSpared } from './policy.ts';
import { Queue } from './queue.ts';

interface CacheHistory extends CacheEntry {
  /** The last K references, oldest first. */
  timesMs: number[];
  references: number;
}

const weightOf = (item: CacheHistory) =>
  (item.timesMs.length * item.references * item.costSeconds) / Math.max(1, item.bytes);

const earliestMs = (item: CacheHistory) => item.timesMs[0] ?? 0;

/** Least Cost Beneficial on the K backward references (Otoo, Olken and Shoshani): rate × count × cost / size. */
export class Lcb implements EvictionPolicy {
  readonly #cached = new Map<string, CacheHistory>();
  readonly #bands = new Bands(() => new Heap<CacheHistory>((a, b) => earliestMs(a) < earliestMs(b)));
  readonly #uncached = new Queue<CacheHistory>();
  readonly #capacity: Capacity;
  readonly #k: number;

  constructor(capacity: Capacity, k: number) {
    this.#capacity = capacity;
    this.#k = k;
  }

  requested(entry: CacheEntry, nowMs: number): void {
    const cached = this.#unrank(entry.id);
    const item = cached ?? this.#uncached.take(entry.id) ?? { ...entry, timesMs: [], references: 0 };
    item.references++;
    if (item.timesMs.push(nowMs) > this.#k) item.timesMs.shift();
    if (cached !== undefined) this.#rank(item);
    else this.#remember(item);
  }

  admits(): boolean {
    return true;
  }

  stored(entry: CacheEntry, nowMs: number): void {
    const history = this.#unrank(entry.id) ?? this.#uncached.take(entry.id) ?? { timesMs: [nowMs], references: 1 };
    this.#rank({ ...history, ...entry });
  }

  victim(isSpared: IsSpared, nowMs: number): string | undefined {
    return this.#bands.least(
      (band) => band.firstUnspared(isSpared),
      (item) => weightOf(item) / Math.max(1, nowMs - earliestMs(item)),
    )?.id;
  }

  removed(id: string): void {
    const item = this.#unrank(id);
    if (item !== undefined) this.#remember(item);
  }

  #rank(item: CacheHistory): void {
    this.#cached.set(item.id, item);
    this.#bands.of(weightOf(item)).set(item);
  }

  #unrank(id: string): CacheHistory | undefined {
    const item = this.#cached.get(id);
    this.#cached.delete(id);
    return item && this.#bands.of(weightOf(item)).take(id);
  }

  #remember(item: CacheHistory): void {
    this.#uncached.dropOldestWhile(() => this.#uncached.bytes > 2 * this.#capacity());
    this.#uncached.push(item);
  }
}
