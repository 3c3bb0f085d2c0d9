import { LRUCache } from 'lru-cache';
import pLimit from 'p-limit';
import { SingleFlight, successes } from '../../../p2p/async.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import { Layout } from '../../catalog/layout.ts';
import { recipeSchema } from '../../catalog/recipe.ts';
import type { Metadata } from '../metadata/metadata.ts';

const MOST_CACHED_FILES = 150_000;
const MOST_RECIPES_TRIED = 4;
const LAYOUTS_AT_ONCE = 16;

interface Parts {
  catalog: Pick<Catalog, 'loans' | 'seals' | 'wasStoredPlain'>;
  metadata: Pick<Metadata, 'document' | 'layout'>;
  cachedBytesOf(layout: Layout): Promise<number>;
}

/** Gets from a version to where its files are. */
export class Views {
  readonly #parts: Parts;
  readonly #assembled = new LRUCache<string, Layout>({
    max: 256,
    maxSize: MOST_CACHED_FILES,
    sizeCalculation: ({ files }) => Math.min(files.length, MOST_CACHED_FILES),
  });
  readonly #assembling = new SingleFlight<Layout>();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /**
   * Members who acted apart may each have stored a version in their own way, and the one that the ring has most of is
   * taken, or else the oldest. With no recipe to be had, the version is read as if it had never borrowed.
   */
  async open({ dataset, manifest }: { dataset: string; manifest: string }): Promise<Layout> {
    const { catalog, metadata, cachedBytesOf } = this.#parts;
    const plain = await metadata.layout(dataset, manifest);
    // The oldest is always tried, and a sealed way outranks the others, so that later recipes cannot lead round a seal.
    const [first, ...later] = catalog.loans.recipesOf(dataset, manifest);
    const recipes = first ? [first, ...later.slice(1 - MOST_RECIPES_TRIED)] : [];
    const ways = await successes(recipes.map((recipe) => this.assemble(plain, recipe)));
    if (ways.length > 0 && catalog.wasStoredPlain(dataset, manifest)) ways.unshift(plain);
    const sealed = ways.filter((way) => way.layouts.every((stored) => catalog.seals.by(way, stored).length > 0));
    const choices = sealed.length > 0 ? sealed : ways;
    if (choices.length <= 1) return choices[0] ?? plain;
    const cached = await Promise.all(choices.map(cachedBytesOf));
    return choices[cached.indexOf(Math.max(...cached))] ?? plain;
  }

  forget(): void {
    this.#assembled.clear();
  }

  /** `hint` is a member that is likely to have the recipe. */
  async assemble(plain: Layout, id: string, hint?: string): Promise<Layout> {
    const { metadata } = this.#parts;
    const key = plain.dataset + plain.manifest + id;
    const load = async () => {
      const { layouts: wanted, runs } = await metadata.document(plain.dataset, id, recipeSchema, hint);
      const layouts = await pLimit(LAYOUTS_AT_ONCE).map(wanted, (each) => metadata.layout(...each, hint));
      return new Layout(plain.dataset, plain.manifest, plain, { id, layouts, runs });
    };
    const view = this.#assembled.get(key) ?? (await this.#assembling.run(key, load));
    this.#assembled.set(key, view);
    return view;
  }
}
