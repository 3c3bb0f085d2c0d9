import { LRUCache } from 'lru-cache';

const HOT_READS = 6;
const WITHIN_MS = 3_600_000;
const MOST_DATASETS = 1000;

/** Tells which datasets are read often enough to deserve a spare copy. */
export class Heat {
  readonly #reads = new LRUCache<string, number[]>({ max: MOST_DATASETS });

  /** True for the read that makes the dataset hot. The count then starts again. */
  read(dataset: string, nowMs: number): boolean {
    const reads = [...(this.#reads.get(dataset) ?? []).filter((at) => nowMs - at < WITHIN_MS), nowMs];
    const isHot = reads.length >= HOT_READS;
    if (isHot) this.#reads.delete(dataset);
    else this.#reads.set(dataset, reads);
    return isHot;
  }
}
