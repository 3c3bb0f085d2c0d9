import { copyOf, free } from '../../../../p2p/memory.ts';
import type { Slot } from '../keys.ts';
import { NO_BODY } from '../protocol.ts';
import { INDEXES, type Location, locationOf, type Segment } from '../table/sector-table.ts';
import type { DiskContext } from '../volume/context.ts';
import type { Part } from '../volume/geometry.ts';
import type { SegmentReader } from '../volume/segment-reader.ts';
import type { ExplicitCache } from './explicit-cache.ts';
import { RunDetector } from './run-detector.ts';

const AHEAD_SEGMENTS = 12;
/** A gap of this many records is cheaper to fetch than to skip. */
const BRIDGED_GAP = 2;

/** A run that has read more than this part of the cache's size goes past the cache, so that one copy cannot empty it. */
const LONGEST_CACHED_RUN = 1 / 8;

/** One version of one sector, on its way from the donors or just arrived. */
interface Fetch {
  location: Location;
  /** Shared by all the sectors of one request. */
  arrival: Promise<void>;
  bytes: Uint8Array;
  readers: number;
}

/** Gives the stored version of sectors: from the explicit cache, from a fetch under way, or from the donors. */
export class SectorLoader {
  cache: ExplicitCache;
  readonly #context: DiskContext;
  readonly #reader: SegmentReader;
  readonly #readAhead: RunDetector;
  readonly #fetches = new Map<Location, Fetch>();
  /** Fetched ahead, oldest first. They stay in `#fetches` until they are read or newer ones push them out. */
  readonly #ahead = new Set<Fetch>();

  constructor(context: DiskContext, reader: SegmentReader, cache: ExplicitCache) {
    this.#context = context;
    this.#reader = reader;
    this.cache = cache;
    this.#readAhead = new RunDetector(context.geometry.segmentSectors);
  }

  /** Forgets what was fetched ahead, too. */
  restartWith(cache: ExplicitCache): void {
    this.cache = cache;
    for (const fetch of this.#ahead) this.#forget(fetch);
  }

  /** Loads some of a client's read of the sectors from `start` up to `end`, and fetches ahead if that is part of a run. */
  read(parts: readonly Part[], start: number, end: number): Promise<Uint8Array[]> {
    const { ledger, geometry } = this.#context;
    const { sectorsRead, from, to } = this.#readAhead.after(start, end);
    const loading = this.load(parts, sectorsRead > LONGEST_CACHED_RUN * this.cache.capacity);
    if (from < to) this.#fetch([...ledger.table.written(from, to)], true);
    for (const fetch of this.#ahead) {
      if (this.#ahead.size <= AHEAD_SEGMENTS * geometry.segmentSectors) break;
      this.#forget(fetch);
    }
    return loading;
  }

  /** Starts on all of them at once, so that neighbours share requests. The bytes are the caller's. */
  load(parts: readonly Part[], isLongRun = false): Promise<Uint8Array[]> {
    this.#fetch(
      parts.map(({ sector }) => sector),
      false,
    );
    return Promise.all(parts.map((part) => this.#bytesOf(part, isLongRun)));
  }

  async #bytesOf(part: Part, isLongRun: boolean): Promise<Uint8Array> {
    const { sector, start, end } = part;
    const { ledger, geometry } = this.#context;
    const location = ledger.table.locate(sector);
    if (location === 0) return Buffer.alloc(end - start);
    const fetch = this.#fetches.get(location);
    const isWhole = end - start === geometry.sectorBytes;
    // The rest of a sector is likely to be asked for next.
    const skipsCache = isLongRun && isWhole && fetch !== undefined;
    const cached = !skipsCache && this.cache.request(sector, location);
    if (cached) return copyOf(cached.subarray(start, end));
    if (fetch === undefined) throw new RangeError(`Sector ${sector} was not fetched`);
    fetch.readers++;
    try {
      await fetch.arrival;
    } catch (error) {
      // The sector may have been moved, and its old segment deleted, while it was being fetched.
      if (ledger.table.locate(sector) === location) throw error;
      this.#fetch([sector], false);
      return this.#bytesOf(part, isLongRun);
    }
    if (!skipsCache) this.cache.offer(sector, location, fetch.bytes);
    if (isWhole || !this.#ahead.has(fetch) || this.cache.holds(sector, location)) this.#forget(fetch);
    fetch.readers--;
    if (isWhole && this.#isSpent(fetch)) return fetch.bytes;
    const copy = copyOf(fetch.bytes.subarray(start, end));
    if (this.#isSpent(fetch)) free(fetch.bytes);
    return copy;
  }

  #fetch(sectors: readonly number[], isAhead: boolean): void {
    const { table } = this.#context.ledger;
    const wanted = new Map<Segment, Slot[]>();
    for (const sector of sectors) {
      const location = table.locate(sector);
      const segment = table.segmentAt(location);
      if (segment === undefined || this.#fetches.has(location) || this.cache.holds(sector, location)) continue;
      if (!wanted.has(segment)) wanted.set(segment, []);
      wanted.get(segment)?.push({ sector, index: location % INDEXES });
    }
    for (const [segment, slots] of wanted) for (const run of nearbySlots(slots)) this.#fetchRun(segment, run, isAhead);
  }

  #fetchRun(segment: Segment, run: Slot[], isAhead: boolean): void {
    const arrival = this.#reader.read(segment, run).then((sectors) => {
      fetches.forEach((fetch, at) => {
        const bytes = sectors[at]?.bytes;
        if (bytes === undefined) throw new RangeError('Short read');
        fetch.bytes = bytes;
        if (this.#isSpent(fetch)) free(bytes);
      });
    });
    const fetches = run.map(({ index }): Fetch => {
      return { location: locationOf(segment, index), arrival, bytes: NO_BODY, readers: 0 };
    });
    for (const fetch of fetches) {
      this.#fetches.set(fetch.location, fetch);
      if (isAhead) this.#ahead.add(fetch);
    }
    arrival.catch(() => {
      for (const fetch of fetches) this.#forget(fetch);
    });
  }

  /** No reader waits for it, and none can find it any more. */
  #isSpent(fetch: Fetch): boolean {
    return fetch.readers === 0 && this.#fetches.get(fetch.location) !== fetch;
  }

  #forget(fetch: Fetch): void {
    if (this.#fetches.get(fetch.location) !== fetch) return;
    this.#fetches.delete(fetch.location);
    this.#ahead.delete(fetch);
    if (fetch.readers === 0) free(fetch.bytes);
  }
}

/** In groups that are each worth one request. */
export function nearbySlots(slots: readonly Slot[]): Slot[][] {
  const runs: Slot[][] = [];
  for (const slot of slots.toSorted((a, b) => a.index - b.index)) {
    const run = runs.at(-1);
    if (run && slot.index - (run.at(-1)?.index ?? 0) <= BRIDGED_GAP + 1) run.push(slot);
    else runs.push([slot]);
  }
  return runs;
}
