export interface PrefixRates {
  /** From asking the archive to its first byte. */
  latencySeconds: number;
  /** All the donors downloading together. */
  collectiveBytesPerSecond: number;
  /** A reader of cached data. */
  clientBytesPerSecond: number;
}

/** FreeLoader's prefix: the least that must be cached for the tail to have arrived by the time the reader is done. */
export function prefixBytes(datasetBytes: number, rates: PrefixRates): number {
  const { latencySeconds, collectiveBytesPerSecond, clientBytesPerSecond } = rates;
  // The paper assumes an archive slower than the cache. A faster one still has its latency to be hidden.
  const tailBytesPerSecond = Math.min(collectiveBytesPerSecond, clientBytesPerSecond);
  const bytes = datasetBytes * (1 - tailBytesPerSecond / clientBytesPerSecond) + latencySeconds * tailBytesPerSecond;
  return Number.isFinite(bytes) ? Math.min(datasetBytes, Math.ceil(bytes)) : datasetBytes;
}
