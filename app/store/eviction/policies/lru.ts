import { Fifo } from './fifo.ts';
import type { CacheEntry } from './policy.ts';

export class Lru extends Fifo {
  override requested({ id }: CacheEntry): void {
    this.queue.touch(id);
  }
}
