import { MiB } from '../../base/sizes.ts';
import type { Timing } from '../../ring/homes/stopwatch.ts';
import type { ArchiveSpeed } from '../../store/eviction/facts.ts';
import type { CacheHistory } from '../../store/eviction/history.ts';

const WEIGHT_OF_NEWEST = 0.3;
/** A transfer of this size counts in full. A smaller one says less about a rate. */
const TELLING_BYTES = 16 * MiB;
const CLIENT_NOTE = 'clientBytesPerSecond';

const blend = (known: number, seen: number, weight: number) => known + weight * (seen - known);

/** A slow reader makes any source look slow, so a rate rises at once and falls by degrees. */
const nextRate = (known: number | undefined, seen: number, bytes: number) =>
  Math.max(seen, blend(known ?? seen, seen, WEIGHT_OF_NEWEST * Math.min(1, bytes / TELLING_BYTES) ** 2));

/** Learns each archive's latency and collective rate, and this member's rate from the ring, from real transfers. */
export class Speeds {
  readonly #history: CacheHistory;

  constructor(history: CacheHistory) {
    this.#history = history;
  }

  get clientBytesPerSecond(): number | undefined {
    const rate = this.#history.note(CLIENT_NOTE);
    return typeof rate === 'number' ? rate : undefined;
  }

  archive(origin: string): ArchiveSpeed | undefined {
    const known = this.#history.archive(origin);
    return known && { latencySeconds: known.latencySeconds, bytesPerSecond: known.bytesPerSecond };
  }

  /** A read that mixed the archive and the ring times neither. */
  learn(origin: string | undefined, { from, firstChunkSeconds, seconds }: Timing): void {
    const bytes = from.local + from.ring + from.archive;
    const rate = bytes / Math.max(seconds, 0.001);
    if (origin !== undefined && from.archive > 0.9 * bytes) {
      const known = this.archive(origin);
      this.#history.putArchive({
        origin,
        latencySeconds: blend(known?.latencySeconds ?? firstChunkSeconds, firstChunkSeconds, WEIGHT_OF_NEWEST),
        bytesPerSecond: nextRate(known?.bytesPerSecond, rate, bytes),
      });
    } else if (from.archive === 0 && from.ring > from.local && bytes >= TELLING_BYTES) {
      this.#history.putNote(CLIENT_NOTE, nextRate(this.clientBytesPerSecond, rate, bytes));
    }
  }
}

/** The scheme and host, and never a user name. Undefined for data that has no archive. */
export function originOf(url: string): string | undefined {
  const parsed = URL.parse(url);
  return parsed ? `${parsed.protocol}//${parsed.host}` : undefined;
}
