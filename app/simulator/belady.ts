import { Heap } from '../store/eviction/policies/heap.ts';
import type { CacheEntry, EvictionPolicy, IsSpared } from '../store/eviction/policies/policy.ts';
import type { Trace } from './traces/trace.ts';

/** For each request, the index of the next one for the same id. */
export function nextUses(trace: Trace): Float64Array {
  const next = new Float64Array(trace.length);
  const seenAt = new Map<string, number>();
  for (let index = trace.length - 1; index >= 0; index--) {
    const id = trace[index]?.id ?? '';
    next[index] = seenAt.get(id) ?? Number.POSITIVE_INFINITY;
    seenAt.set(id, index);
  }
  return next;
}

/** Evicts what is needed furthest in the future. `nextUse` tells when the current request's id comes again. */
export class Belady implements EvictionPolicy {
  readonly #heap = new Heap<{ id: string; next: number }>((a, b) => a.next > b.next);
  readonly #nextUse: () => number;

  constructor(nextUse: () => number) {
    this.#nextUse = nextUse;
  }

  requested({ id }: CacheEntry): void {
    if (this.#heap.get(id) !== undefined) this.#heap.set({ id, next: this.#nextUse() });
  }

  admits(): boolean {
    return true;
  }

  stored({ id }: CacheEntry): void {
    if (this.#heap.get(id) === undefined) this.#heap.set({ id, next: this.#nextUse() });
  }

  victim(isSpared: IsSpared): string | undefined {
    return this.#heap.firstUnspared(isSpared)?.id;
  }

  removed(id: string): void {
    this.#heap.take(id);
  }
}
