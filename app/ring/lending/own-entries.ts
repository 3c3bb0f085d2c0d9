import pLimit from 'p-limit';
import { atMost, coalesced, ignore } from '../../../p2p/async.ts';
import type { Clock } from '../../../p2p/ports.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import { recipeSchema } from '../../catalog/recipe.ts';
import type { Metadata } from '../metadata/metadata.ts';
import type { FileIndex } from './file-index.ts';
import type { Publisher } from './publisher.ts';

const SETTLE_MS = 2000;
const FLUSH_MS = 5000;

interface Parts {
  clock: Clock;
  catalog: Catalog;
  metadata: Metadata;
  fileIndex: Pick<FileIndex, 'completeOwn'>;
  publisher: Pick<Publisher, 'addresses' | 'checksums'>;
  /** Whether any of the dataset is leased here, or is in this member's store. */
  isAtHand(dataset: string): boolean;
}

/** Puts what is on this disk in this member's own table, whatever its buckets, so that it is found with nobody to ask. */
export class OwnEntries {
  readonly #parts: Parts;
  readonly #due = new Set<string>();
  readonly #workSoon: () => void;

  constructor(parts: Parts) {
    this.#parts = parts;
    const inTurn = pLimit(1);
    const work = () => inTurn(() => this.#work()).catch(ignore);
    this.#workSoon = coalesced(parts.clock, SETTLE_MS, work);
    parts.fileIndex.completeOwn = () => atMost(parts.clock, FLUSH_MS, work());
    parts.catalog.events.on('changed', (datasets) => this.review(datasets));
  }

  review(datasets: Iterable<string>): void {
    for (const dataset of datasets) if (this.#parts.isAtHand(dataset)) this.#due.add(dataset);
    if (this.#due.size > 0) this.#workSoon();
  }

  async #work(): Promise<void> {
    for (const dataset of this.#due) {
      this.#due.delete(dataset);
      await this.#enter(dataset).catch(ignore);
      await this.#parts.clock.breathe();
    }
  }

  /** Only what this member has the manifests of, since it cannot have read the rest. */
  async #enter(dataset: string): Promise<void> {
    const { catalog, metadata, publisher } = this.#parts;
    const isHere = (owner: string, id: string) => metadata.known.manifestIds(owner).includes(id);
    // The oldest first, so that an address's latest state is its latest entry.
    const versions = catalog.versions(dataset).reverse();
    const loans = catalog.loans.from(dataset).filter((loan) => isHere(loan.dataset, loan.recipe));
    const stored = new Set(
      versions.map(({ manifest }) => manifest).filter((id) => catalog.wasStoredPlain(dataset, id)),
    );
    for (const loan of loans) {
      const { layouts } = await metadata.document(loan.dataset, loan.recipe, recipeSchema);
      for (const [lender, manifest] of layouts) if (lender === dataset) stored.add(manifest);
    }
    for (const manifest of stored) {
      if (isHere(dataset, manifest)) await publisher.addresses({ dataset, manifest }, true);
    }
    for (const version of [...versions, ...loans]) {
      if (isHere(version.dataset, version.manifest)) await publisher.checksums(version, true).catch(ignore);
    }
  }
}
