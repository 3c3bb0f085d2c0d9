import { LRUCache } from 'lru-cache';
import type { Catalog } from '../../catalog/catalog.ts';
import type { Layout } from '../../catalog/layout.ts';
import type { Seal } from '../../catalog/seals.ts';
import { PAGE_ENTRIES } from './hash-tree.ts';
import type { Pages } from './pages.ts';

const LEAVES_IN_USE = 4;

/** A seal may be over the chunk, and the page that would say cannot be had. No member's word will do in its place. */
export const OUT_OF_REACH = Symbol('out of reach');

export type Sealed = string | undefined | typeof OUT_OF_REACH;

export interface SealParts {
  catalog: Catalog;
  pages: Pages;
}

interface Leaf {
  arriving: Promise<Sealed[]>;
  hashes?: Sealed[];
}

/** What seals say of one plain layout's chunks, for one read. For each chunk the first seal that is over it stands. */
export class SealedHashes {
  readonly #pages: Pages;
  readonly #stored: Layout;
  readonly #view: Layout | undefined;
  readonly #seals: Seal[];
  readonly #leaves = new LRUCache<number, Leaf>({ max: LEAVES_IN_USE });

  /** `view` is the version that is being read. Repair has none, and works for every version that uses the chunks. */
  constructor({ catalog, pages }: SealParts, stored: Layout, view?: Layout) {
    this.#pages = pages;
    this.#stored = stored;
    this.#view = view;
    const seals = view
      ? [...catalog.seals.by(view, stored), ...catalog.seals.by(stored, stored)]
      : catalog.seals.over(stored.dataset).filter((seal) => seal.stored.manifest === stored.manifest);
    this.#seals = seals.filter(({ root }, at) => seals.findIndex((other) => other.root === root) === at);
  }

  async at(ordinal: number): Promise<Sealed> {
    return this.#seals.length > 0 ? (await this.#leaf(ordinal).arriving)[ordinal % PAGE_ENTRIES] : undefined;
  }

  /** Undefined too while its page is on its way. */
  atHand(ordinal: number): Sealed {
    return this.#seals.length > 0 ? this.#leaf(ordinal).hashes?.[ordinal % PAGE_ENTRIES] : undefined;
  }

  #leaf(ordinal: number): Leaf {
    const first = ordinal - (ordinal % PAGE_ENTRIES);
    const leaf: Leaf = this.#leaves.get(first) ?? {
      arriving: this.#merge(first).then((hashes) => {
        leaf.hashes = hashes;
        return hashes;
      }),
    };
    this.#leaves.set(first, leaf);
    return leaf;
  }

  async #merge(first: number): Promise<Sealed[]> {
    const [stored, view] = [this.#stored, this.#view];
    const isWanted = (ordinal: number) => !view || view.ordinalsOfStored(stored, ordinal).length > 0;
    let hashes: Sealed[] = Array.from({ length: Math.min(PAGE_ENTRIES, stored.chunks - first) });
    for (const seal of this.#seals) {
      const isOwn = seal.dataset === view?.dataset && seal.manifest === view.manifest;
      const entries = await this.#pages.leaf(seal, stored, first, isOwn ? isWanted : undefined).catch(() => null);
      // One borrower's lost page must not stop the repair of chunks that others use.
      if (!entries && !view && seal.dataset !== stored.dataset) continue;
      hashes = hashes.map((hash, at) => hash ?? (entries ? entries[at] || undefined : OUT_OF_REACH));
      if (hashes.every((hash, at) => hash || !isWanted(first + at))) break;
    }
    return hashes;
  }
}
