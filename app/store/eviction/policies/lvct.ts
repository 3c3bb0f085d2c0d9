import { Bands } from './bands.ts';
import { CachingTimeStack, type Stacked } from './caching-time.ts';
import { Heap } from './heap.ts';
import type { CacheEntry, Capacity, EvictionPolicy, IsSpared } from './policy.ts';
import { Queue } from './queue.ts';

interface Item extends Stacked {
  readonly id: string;
  bytes: number;
  costPerByte: number;
  /** Its caching time when it was last asked for. Infinite the first time. */
  reuseTime: number;
}

const costPerByte = ({ bytes, costSeconds }: CacheEntry) => costSeconds / Math.max(1, bytes);

/** Least Value based on Caching Time (Jiang and Zhang): cost / (size × caching time), with an admission test. */
export class Lvct implements EvictionPolicy {
  readonly #stack = new CachingTimeStack();
  readonly #cached = new Map<string, Item>();
  readonly #bands = new Bands(() => new Heap<Item>((a, b) => a.slot < b.slot));
  readonly #uncached = new Queue<Item>();
  readonly #capacity: Capacity;
  #cachedBytes = 0;

  constructor(capacity: Capacity) {
    this.#capacity = capacity;
  }

  requested(entry: CacheEntry): void {
    const cached = this.#cached.get(entry.id);
    const known = cached ?? this.#uncached.take(entry.id);
    const item = known ?? this.#create(entry);
    if (known !== undefined) {
      item.reuseTime = this.#stack.cachingTime(item);
      this.#stack.moveToTop(item);
    }
    if (cached !== undefined) this.#bands.of(item.costPerByte).set(item);
    else this.#remember(item);
  }

  /** Only if it is worth more than each of the entries that would make room for it. */
  admits(entry: CacheEntry, neededBytes: number): boolean {
    const reuseTime = (this.#uncached.get(entry.id) ?? this.#cached.get(entry.id))?.reuseTime;
    if (reuseTime === undefined || reuseTime === Number.POSITIVE_INFINITY) return false;
    const value = costPerByte(entry) / Math.max(1, reuseTime);
    const displaced: Item[] = [];
    let freed = 0;
    while (freed < neededBytes) {
      const least = this.#least((id) => id === entry.id);
      if (least === undefined || this.#value(least) >= value) break;
      this.#bands.of(least.costPerByte).take(least.id);
      displaced.push(least);
      freed += least.weight;
    }
    for (const item of displaced) this.#bands.of(item.costPerByte).set(item);
    return freed >= neededBytes;
  }

  stored(entry: CacheEntry): void {
    const item = this.#cached.get(entry.id) ?? this.#uncached.take(entry.id) ?? this.#create(entry);
    this.#bands.of(item.costPerByte).take(item.id);
    item.costPerByte = costPerByte(entry);
    item.bytes = Math.max(item.bytes, entry.bytes);
    this.#bands.of(item.costPerByte).set(item);
    this.#cached.set(item.id, item);
    this.#reweigh(item, entry.bytes);
  }

  victim(isSpared: IsSpared): string | undefined {
    return this.#least(isSpared)?.id;
  }

  removed(id: string): void {
    const item = this.#cached.get(id);
    if (item === undefined) return;
    this.#cached.delete(id);
    this.#bands.of(item.costPerByte).take(id);
    this.#reweigh(item, 0);
    this.#uncached.push(item);
  }

  #least(isSpared: IsSpared): Item | undefined {
    return this.#bands.least(
      (band) => band.firstUnspared(isSpared),
      (item) => this.#value(item),
    );
  }

  #value(item: Item): number {
    return item.costPerByte / Math.max(0.5, this.#stack.cachingTime(item));
  }

  #create(entry: CacheEntry): Item {
    const { id, bytes } = entry;
    const item = { id, bytes, costPerByte: costPerByte(entry), reuseTime: Infinity, slot: 0, weight: 0 };
    this.#stack.moveToTop(item);
    return item;
  }

  #reweigh(item: Item, bytes: number): void {
    this.#cachedBytes += bytes - item.weight;
    this.#stack.reweigh(item, bytes);
  }

  /** The stack stays within twice the cache's bytes and twice its entries. */
  #remember(item: Item): void {
    const uncached = this.#uncached;
    uncached.dropOldestWhile((oldest) => {
      const isTooLong = uncached.bytes + this.#cachedBytes > 2 * this.#capacity() || uncached.size > this.#cached.size;
      if (isTooLong) this.#stack.remove(oldest);
      return isTooLong;
    });
    uncached.push(item);
  }
}
