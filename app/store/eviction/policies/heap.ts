import type { IsSpared } from './policy.ts';

/** A binary heap whose items can be found, re-ranked and removed by id. */
export class Heap<T extends { readonly id: string }> {
  readonly #items: T[] = [];
  readonly #places = new Map<string, number>();
  readonly #isBefore: (a: T, b: T) => boolean;

  constructor(isBefore: (a: T, b: T) => boolean) {
    this.#isBefore = isBefore;
  }

  get size(): number {
    return this.#items.length;
  }

  get(id: string): T | undefined {
    const place = this.#places.get(id);
    return place === undefined ? undefined : this.#items[place];
  }

  /** Adds the item, or re-ranks the one with its id. */
  set(item: T): void {
    this.#settle(item, this.#places.get(item.id) ?? this.#items.length);
  }

  take(id: string): T | undefined {
    const place = this.#places.get(id);
    if (place === undefined) return undefined;
    const item = this.#items[place];
    const last = this.#items.pop();
    this.#places.delete(id);
    if (last !== undefined && last !== item) this.#settle(last, place);
    return item;
  }

  /** Looks only below spared items, so it costs as much as there are of those. */
  firstUnspared(isSpared: IsSpared, from = 0): T | undefined {
    const item = this.#items[from];
    if (item === undefined || !isSpared(item.id)) return item;
    const left = this.firstUnspared(isSpared, 2 * from + 1);
    const right = this.firstUnspared(isSpared, 2 * from + 2);
    return left === undefined || (right !== undefined && this.#isBefore(right, left)) ? right : left;
  }

  #settle(item: T, from: number): void {
    let place = from;
    const swapWith = (otherPlace: number, other: T) => {
      this.#put(other, place);
      place = otherPlace;
    };
    while (place > 0) {
      const parent = this.#items[(place - 1) >> 1];
      if (parent === undefined || !this.#isBefore(item, parent)) break;
      swapWith((place - 1) >> 1, parent);
    }
    for (;;) {
      const left = this.#items[2 * place + 1];
      const right = this.#items[2 * place + 2];
      const child = left !== undefined && right !== undefined && this.#isBefore(right, left) ? right : left;
      if (child === undefined || !this.#isBefore(child, item)) break;
      swapWith(2 * place + (child === left ? 1 : 2), child);
    }
    this.#put(item, place);
  }

  #put(item: T, place: number): void {
    this.#items[place] = item;
    this.#places.set(item.id, place);
  }
}
