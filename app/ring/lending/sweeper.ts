import pLimit from 'p-limit';
import { coalesced, ignore } from '../../../p2p/async.ts';
import type { Ring } from '../../../p2p/ring.ts';
import { DATASET, LENT } from '../../catalog/records.ts';
import type { Store } from '../../store/store.ts';
import type { Metadata } from '../metadata/metadata.ts';
import { type DemandParts, loanDemands, needs } from './demands.ts';
import type { FileIndex } from './file-index.ts';

const CATCH_UP_MS = 3000;
const RETRY_MS = 30_000;

interface Parts extends DemandParts {
  ring: Pick<Ring, 'clock' | 'neighbours'>;
  metadata: Metadata;
  store: Store;
  fileIndex: Pick<FileIndex, 'table'>;
}

/** Frees what this member has of a removed dataset, except what other versions have borrowed. */
export class Sweeper {
  readonly #parts: Parts;
  readonly #due = new Set<string>();
  readonly #inTurn = pLimit(1);
  readonly #sweepLater: () => void;

  constructor(parts: Parts) {
    this.#parts = parts;
    const { ring, catalog } = parts;
    const sweep = () => void this.#inTurn(() => this.#sweep()).catch(this.#sweepLater);
    this.#sweepLater = coalesced(ring.clock, RETRY_MS, sweep);
    catalog.events.on('removed', (dataset) => {
      const isShared = catalog.get(LENT, dataset) || catalog.loans.from(dataset).length > 0;
      if (!isShared) return void this.#forget(dataset).catch(ignore);
      this.#due.add(dataset);
      sweep();
    });
  }

  async #sweep(): Promise<void> {
    const { ring, catalog, store } = this.#parts;
    const due = [...this.#due];
    if (due.length === 0) return;
    // The log comes author by author, so a removal may be here before a loan that its author knew of.
    if (!(await ring.neighbours.catchUp(CATCH_UP_MS))) return this.#sweepLater();
    for (const dataset of due) {
      this.#due.delete(dataset);
      const loans = catalog.loans.from(dataset);
      const isStillSo = () => !catalog.get(DATASET, dataset) && catalog.loans.from(dataset).length === loans.length;
      if (!isStillSo()) continue;
      if (loans.length === 0) await this.#forget(dataset);
      if (!store.partOf(dataset)) continue;
      // What is left here for want of a recipe is evicted in time, like any other cache.
      const { demands, isComplete } = await loanDemands(this.#parts, dataset, loans);
      if (isComplete && isStillSo())
        await store.removeDataset(dataset, (chunk) => !demands.some((each) => needs(each, chunk)));
    }
  }

  async #forget(dataset: string): Promise<void> {
    const { metadata, store, fileIndex } = this.#parts;
    metadata.forget(dataset);
    const removing = store.removeDataset(dataset);
    fileIndex.table.forget(dataset);
    await removing;
  }
}
