const SHORTEST_RANGE_CHUNKS = 2;
const LONGEST_RANGE_CHUNKS = 64;

/** How many chunks each request of a collective download takes, so that all fetchers finish together. */
export function rangeLength(missingChunks: number, fetchers: number, longest = LONGEST_RANGE_CHUNKS): number {
  const rounds = Math.max(1, Math.ceil(missingChunks / (fetchers * longest)));
  return Math.max(SHORTEST_RANGE_CHUNKS, Math.ceil(missingChunks / (fetchers * rounds)));
}

/**
 * For a tail or holes that a reader is waiting on. Long ranges would all end together, and leave it most of them still to read.
 * A lone fetcher's chunks come in order anyway.
 */
export const taperedRangeLength = (chunksLeft: number, fetchers: number) =>
  rangeLength(chunksLeft, fetchers > 1 ? 3 * fetchers : 1);
