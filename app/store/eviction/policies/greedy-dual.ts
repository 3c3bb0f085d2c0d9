import { Heap } from './heap.ts';
import type { CacheEntry, EvictionPolicy, IsSpared } from './policy.ts';

interface Ranked extends CacheEntry {
  uses: number;
  /** The inflation at its last use. */
  floor: number;
  priority: number;
  usedAt: number;
}

const BYTES_PER_MEGABYTE = 1e6;

/** GreedyDual-Size (Cao and Irani), and GDSF when uses are counted. Ties go to the oldest use. */
export class GreedyDual implements EvictionPolicy {
  readonly #heap = new Heap<Ranked>(
    (a, b) => a.priority < b.priority || (a.priority === b.priority && a.usedAt < b.usedAt),
  );
  readonly #countsUses: boolean;
  #inflation = 0;
  #clock = 0;

  constructor({ countsUses }: { countsUses: boolean }) {
    this.#countsUses = countsUses;
  }

  requested({ id }: CacheEntry): void {
    const known = this.#heap.get(id);
    if (known === undefined) return;
    if (this.#countsUses) known.uses++;
    known.floor = this.#inflation;
    known.usedAt = this.#clock++;
    this.#rank(known);
  }

  admits(): boolean {
    return true;
  }

  stored({ id, bytes, costSeconds }: CacheEntry): void {
    const known = this.#heap.get(id);
    const history = known ?? { uses: 1, floor: this.#inflation, priority: 0, usedAt: this.#clock++ };
    this.#rank({ ...history, id, bytes, costSeconds });
  }

  victim(isSpared: IsSpared): string | undefined {
    return this.#heap.firstUnspared(isSpared)?.id;
  }

  removed(id: string): void {
    const gone = this.#heap.take(id);
    if (gone === undefined) return;
    // Removing something valuable by hand must not age everything else.
    const lowest = Math.min(gone.priority, this.#heap.firstUnspared(() => false)?.priority ?? Infinity);
    this.#inflation = Math.max(this.#inflation, lowest);
  }

  #rank(item: Ranked): void {
    item.priority = item.floor + (item.uses * item.costSeconds * BYTES_PER_MEGABYTE) / Math.max(1, item.bytes);
    this.#heap.set(item);
  }
}
