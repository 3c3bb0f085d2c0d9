/** A place in the stack. */
export interface Stacked {
  slot: number;
  /** What it adds to the caching time of those below it: its cached bytes. */
  weight: number;
}

const FEWEST_SLOTS = 64;

/** LVCT's caching-time stack. A Fenwick tree sums the bytes above an entry, so no request walks the stack. */
export class CachingTimeStack {
  #slots: (Stacked | undefined)[] = [undefined];
  #sums = new Float64Array(FEWEST_SLOTS);
  #total = 0;

  /** The cached bytes of the distinct entries that were used after this one. */
  cachingTime({ slot }: Stacked): number {
    let below = 0;
    for (let at = slot; at > 0; at -= at & -at) below += this.#sums[at] ?? 0;
    return this.#total - below;
  }

  moveToTop(item: Stacked): void {
    this.remove(item);
    if (this.#slots.length === this.#sums.length) this.#closeGaps();
    item.slot = this.#slots.push(item) - 1;
    this.#add(item.slot, item.weight);
  }

  reweigh(item: Stacked, weight: number): void {
    this.#add(item.slot, weight - item.weight);
    item.weight = weight;
  }

  remove(item: Stacked): void {
    if (this.#slots[item.slot] !== item) return;
    this.#slots[item.slot] = undefined;
    this.#add(item.slot, -item.weight);
  }

  #add(slot: number, bytes: number): void {
    if (bytes === 0) return;
    this.#total += bytes;
    for (let at = slot; at < this.#sums.length; at += at & -at) this.#sums[at] = (this.#sums[at] ?? 0) + bytes;
  }

  /** Leaves as many free slots as it moved entries, so its cost is constant when spread over the requests. */
  #closeGaps(): void {
    const items = this.#slots.filter((item) => item !== undefined);
    this.#slots = [undefined];
    this.#sums = new Float64Array(FEWEST_SLOTS + 2 * items.length);
    this.#total = 0;
    for (const item of items) {
      item.slot = this.#slots.push(item) - 1;
      this.#add(item.slot, item.weight);
    }
  }
}
