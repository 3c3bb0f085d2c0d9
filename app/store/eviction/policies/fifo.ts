import type { CacheEntry, EvictionPolicy, IsSpared } from './policy.ts';
import { Queue } from './queue.ts';

export class Fifo implements EvictionPolicy {
  protected readonly queue = new Queue();

  requested(_entry: CacheEntry): void {}

  admits(): boolean {
    return true;
  }

  stored({ id, bytes }: CacheEntry): void {
    if (!this.queue.resize({ id, bytes })) this.queue.push({ id, bytes });
  }

  victim(isSpared: IsSpared): string | undefined {
    return this.queue.oldestUnspared(isSpared)?.id;
  }

  removed(id: string): void {
    this.queue.take(id);
  }
}
