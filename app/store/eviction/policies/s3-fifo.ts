import type { CacheEntry, Capacity, EvictionPolicy, IsSpared } from './policy.ts';
import { Queue, type Sized } from './queue.ts';

interface Item extends Sized {
  hits: number;
}

const SMALL_SHARE = 0.1;
const HITS_TO_STAY = 2;
const MOST_HITS = 3;

/** S3-FIFO (Yang and others): a small probationary queue, a main queue with reinsertion, and ghosts. */
export class S3Fifo implements EvictionPolicy {
  readonly #small = new Queue<Item>();
  readonly #main = new Queue<Item>();
  readonly #ghosts = new Queue<Item>();
  readonly #capacity: Capacity;
  #hasEvicted = false;

  constructor(capacity: Capacity) {
    this.#capacity = capacity;
  }

  requested({ id }: CacheEntry): void {
    const item = this.#small.get(id) ?? this.#main.get(id);
    if (item !== undefined) item.hits = Math.min(MOST_HITS, item.hits + 1);
  }

  admits(): boolean {
    return true;
  }

  stored({ id, bytes }: CacheEntry): void {
    const item = { id, bytes, hits: 0 };
    if (this.#small.resize(item) || this.#main.resize(item)) return;
    const isWarmingUp = !this.#hasEvicted && this.#small.bytes >= SMALL_SHARE * this.#capacity();
    (this.#ghosts.take(id) || isWarmingUp ? this.#main : this.#small).push(item);
    this.#ghosts.dropOldestWhile(() => this.#ghosts.bytes > this.#mainLimit);
  }

  victim(isSpared: IsSpared): string | undefined {
    this.#hasEvicted = true;
    for (;;) {
      const small = this.#small.oldestUnspared(isSpared);
      const main = !small || this.#main.bytes > this.#mainLimit ? this.#main.oldestUnspared(isSpared) : undefined;
      if (main !== undefined) {
        if (main.hits === 0) return main.id;
        main.hits--;
        this.#main.push(main);
      } else {
        if (small === undefined || small.hits < HITS_TO_STAY) return small?.id;
        small.hits = 0;
        this.#small.moveTo(this.#main, small.id);
      }
    }
  }

  removed(id: string): void {
    if (!this.#small.moveTo(this.#ghosts, id)) this.#main.take(id);
  }

  get #mainLimit(): number {
    return (1 - SMALL_SHARE) * this.#capacity();
  }
}
