import type { CacheEntry, Capacity, EvictionPolicy, IsSpared } from './policy.ts';
import { Queue, type Sized } from './queue.ts';

interface Item extends Sized {
  usedAt: number;
  /** Whether its last request found it in the stack. */
  isReused: boolean;
}

const COLD_SHARE = 0.01;
const GHOST_SHARE = 1;

/**
 * LIRS (Jiang and Zhang) in bytes. Hot entries are its LIR set and cold ones its resident HIR set.
 * The stack is implicit: an entry is in it if it was used after the oldest hot one.
 */
export class Lirs implements EvictionPolicy {
  readonly #hot = new Queue<Item>();
  readonly #cold = new Queue<Item>();
  readonly #ghosts = new Queue<Item>();
  readonly #capacity: Capacity;
  #clock = 0;

  constructor(capacity: Capacity) {
    this.#capacity = capacity;
  }

  requested({ id }: CacheEntry): void {
    const item = this.#hot.get(id) ?? this.#cold.get(id) ?? this.#ghosts.get(id);
    if (item === undefined) return;
    item.isReused = item.usedAt > (this.#hot.oldest?.usedAt ?? 0);
    item.usedAt = ++this.#clock;
    if (this.#cold.take(id)) this.#place(item);
    else if (!this.#hot.touch(id)) this.#ghosts.touch(id);
  }

  admits(): boolean {
    return true;
  }

  stored({ id, bytes }: CacheEntry): void {
    if (this.#hot.resize({ id, bytes }) || this.#cold.resize({ id, bytes })) return;
    this.#place({ id, bytes, usedAt: ++this.#clock, isReused: this.#ghosts.take(id)?.isReused ?? false });
    this.#ghosts.dropOldestWhile(() => this.#ghosts.bytes > GHOST_SHARE * this.#capacity());
  }

  victim(isSpared: IsSpared): string | undefined {
    return (this.#cold.oldestUnspared(isSpared) ?? this.#hot.oldestUnspared(isSpared))?.id;
  }

  removed(id: string): void {
    const item = this.#cold.take(id) ?? this.#hot.take(id);
    if (item !== undefined && item.usedAt > (this.#hot.oldest?.usedAt ?? 0)) this.#ghosts.push(item);
  }

  #place(item: Item): void {
    const capacity = this.#capacity();
    const hotLimit = Math.floor((1 - COLD_SHARE) * capacity);
    (item.isReused || this.#hot.bytes + item.bytes <= hotLimit ? this.#hot : this.#cold).push(item);
    while (this.#hot.bytes > hotLimit && this.#hot.oldest) this.#hot.moveTo(this.#cold, this.#hot.oldest.id);
  }
}
