import type { CacheEntry, Capacity, EvictionPolicy, IsSpared } from './policy.ts';
import { Queue, type Sized } from './queue.ts';

interface Item extends Sized {
  referenced: boolean;
}

/** The Adaptive Replacement Cache (Megiddo and Modha), with its four lists and its target measured in bytes. */
export class Arc implements EvictionPolicy {
  protected readonly recent = new Queue<Item>();
  protected readonly frequent = new Queue<Item>();
  protected recentTarget = 0;
  readonly #recentGhosts = new Queue<Item>();
  readonly #frequentGhosts = new Queue<Item>();
  readonly #capacity: Capacity;

  constructor(capacity: Capacity) {
    this.#capacity = capacity;
  }

  requested({ id, bytes }: CacheEntry): void {
    const [recent, frequent] = [this.#recentGhosts, this.#frequentGhosts];
    const step = (own: Queue<Item>, other: Queue<Item>) => bytes * Math.max(1, other.bytes / Math.max(1, own.bytes));
    if (recent.get(id)) this.recentTarget = Math.min(this.#capacity(), this.recentTarget + step(recent, frequent));
    else if (frequent.get(id)) this.recentTarget = Math.max(0, this.recentTarget - step(frequent, recent));
    else this.hit(id);
  }

  protected hit(id: string): void {
    if (!this.recent.moveTo(this.frequent, id)) this.frequent.touch(id);
  }

  admits(): boolean {
    return true;
  }

  stored({ id, bytes }: CacheEntry): void {
    const item = { id, bytes, referenced: false };
    if (this.recent.resize(item) || this.frequent.resize(item)) return;
    const [recentGhosts, frequentGhosts] = [this.#recentGhosts, this.#frequentGhosts];
    ((recentGhosts.take(id) ?? frequentGhosts.take(id)) ? this.frequent : this.recent).push(item);
    const capacity = this.#capacity();
    recentGhosts.dropOldestWhile(() => this.recent.bytes + recentGhosts.bytes > capacity);
    const others = this.recent.bytes + this.frequent.bytes + recentGhosts.bytes;
    frequentGhosts.dropOldestWhile(() => others + frequentGhosts.bytes > 2 * capacity);
  }

  victim(isSpared: IsSpared): string | undefined {
    return this.nextInLine(isSpared)?.id;
  }

  protected nextInLine(isSpared: IsSpared): Item | undefined {
    const recent = this.recent.oldestUnspared(isSpared);
    if (recent !== undefined && this.recent.bytes > this.recentTarget) return recent;
    return this.frequent.oldestUnspared(isSpared) ?? recent;
  }

  removed(id: string): void {
    if (!this.recent.moveTo(this.#recentGhosts, id)) this.frequent.moveTo(this.#frequentGhosts, id);
  }
}

/** CAR (Bansal and Modha): ARC with clocks. A hit only sets a bit, which the hand clears in passing. */
export class Car extends Arc {
  protected override hit(id: string): void {
    const item = this.recent.get(id) ?? this.frequent.get(id);
    if (item !== undefined) item.referenced = true;
  }

  override victim(isSpared: IsSpared): string | undefined {
    for (;;) {
      const item = this.nextInLine(isSpared);
      if (!item?.referenced) return item?.id;
      item.referenced = false;
      super.hit(item.id);
    }
  }
}
