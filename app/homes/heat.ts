const HOT_READS = 6;
const WITHIN_MS = 3_600_000;
const MOST_DATASETS = 1000;

/** Tells which datasets are read often enough to deserve a spare copy. */
export class Heat {
  readonly #reads = new Map<string, number[]>();

  /** True for the read that makes the dataset hot. The count then starts again. */
  read(dataset: string, nowMs: number): boolean {
    const reads = [...(this.#reads.get(dataset) ?? []).filter((at) => nowMs - at < WITHIN_MS), nowMs];
    this.#reads.delete(dataset);
    if (reads.length >= HOT_READS) return true;
    this.#reads.set(dataset, reads);
    const [oldest] = this.#reads.keys();
    if (oldest && this.#reads.size > MOST_DATASETS) this.#reads.delete(oldest);
    return false;
  }
}
