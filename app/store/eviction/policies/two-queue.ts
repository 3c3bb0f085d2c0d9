import type { CacheEntry, Capacity, EvictionPolicy, IsSpared } from './policy.ts';
import { Queue } from './queue.ts';

const INCOMING_SHARE = 0.25;
const GHOST_SHARE = 0.5;

/** 2Q (Johnson and Shasha), with A1in, A1out and Am measured in bytes. */
export class TwoQueue implements EvictionPolicy {
  readonly #incoming = new Queue();
  readonly #ghosts = new Queue();
  readonly #main = new Queue();
  readonly #capacity: Capacity;

  constructor(capacity: Capacity) {
    this.#capacity = capacity;
  }

  requested({ id }: CacheEntry): void {
    this.#main.touch(id);
  }

  admits(): boolean {
    return true;
  }

  stored({ id, bytes }: CacheEntry): void {
    const item = { id, bytes };
    if (this.#main.resize(item) || this.#incoming.resize(item)) return;
    (this.#ghosts.take(id) ? this.#main : this.#incoming).push(item);
    this.#ghosts.dropOldestWhile(() => this.#ghosts.bytes > GHOST_SHARE * this.#capacity());
  }

  victim(isSpared: IsSpared): string | undefined {
    const incoming = this.#incoming.oldestUnspared(isSpared);
    if (incoming !== undefined && this.#incoming.bytes > INCOMING_SHARE * this.#capacity()) return incoming.id;
    return (this.#main.oldestUnspared(isSpared) ?? incoming)?.id;
  }

  removed(id: string): void {
    if (!this.#incoming.moveTo(this.#ghosts, id)) this.#main.take(id);
  }
}
