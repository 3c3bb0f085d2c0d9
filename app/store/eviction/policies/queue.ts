import type { IsSpared } from './policy.ts';

export interface Sized {
  readonly id: string;
  bytes: number;
}

interface Link<T> {
  item: T;
  older: Link<T> | undefined;
  newer: Link<T> | undefined;
}

/** Items from oldest to newest, with their total size. Linked, because a Map is slow to find its first key after deletions. */
export class Queue<T extends Sized = Sized> {
  readonly #links = new Map<string, Link<T>>();
  #oldest: Link<T> | undefined;
  #newest: Link<T> | undefined;
  #bytes = 0;

  get bytes(): number {
    return this.#bytes;
  }

  get size(): number {
    return this.#links.size;
  }

  get oldest(): T | undefined {
    return this.#oldest?.item;
  }

  get(id: string): T | undefined {
    return this.#links.get(id)?.item;
  }

  oldestUnspared(isSpared: IsSpared): T | undefined {
    let link = this.#oldest;
    while (link !== undefined && isSpared(link.item.id)) link = link.newer;
    return link?.item;
  }

  /** Makes the item the newest, whether or not it was here. */
  push(item: T): void {
    this.take(item.id);
    const link = { item, older: this.#newest, newer: undefined };
    if (this.#newest === undefined) this.#oldest = link;
    else this.#newest.newer = link;
    this.#newest = link;
    this.#links.set(item.id, link);
    this.#bytes += item.bytes;
  }

  /** Makes the item the newest, if it is here. */
  touch(id: string): T | undefined {
    const item = this.get(id);
    if (item !== undefined) this.push(item);
    return item;
  }

  take(id: string): T | undefined {
    const link = this.#links.get(id);
    if (link === undefined) return undefined;
    if (link.older === undefined) this.#oldest = link.newer;
    else link.older.newer = link.newer;
    if (link.newer === undefined) this.#newest = link.older;
    else link.newer.older = link.older;
    this.#links.delete(id);
    this.#bytes -= link.item.bytes;
    return link.item;
  }

  /** Changes an item's size and keeps its place. Returns whether it is here. */
  resize({ id, bytes }: Sized): boolean {
    const item = this.get(id);
    if (item === undefined) return false;
    this.#bytes += bytes - item.bytes;
    item.bytes = bytes;
    return true;
  }

  dropOldestWhile(isTooLong: (oldest: T) => boolean): void {
    while (this.#oldest !== undefined && isTooLong(this.#oldest.item)) this.take(this.#oldest.item.id);
  }

  /** Moves an item, if it is here, to the newest end of another queue. */
  moveTo(other: Queue<T>, id: string): boolean {
    const item = this.take(id);
    if (item !== undefined) other.push(item);
    return item !== undefined;
  }
}
