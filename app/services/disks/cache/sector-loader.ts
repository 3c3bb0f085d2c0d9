import { ignore } from '../../../../p2p/async.ts';
import { free } from '../../../base/memory.ts';
import type { Slot } from '../keys.ts';
import { INDEXES, type Location, locationOf, type Segment } from '../table/sector-table.ts';
import type { DiskContext } from '../volume/context.ts';
import type { SegmentReader } from '../volume/segment-reader.ts';
import type { ExplicitCache } from './explicit-cache.ts';
import { RunDetector } from './run-detector.ts';

const AHEAD_SEGMENTS = 12;
/** A gap of this many records is cheaper to fetch than to skip. */
const BRIDGED_GAP = 2;

/** Takes what it needs of a sector's bytes, which are valid only during the call. */
export type Load = { sector: number; use(bytes: Uint8Array): void };

/** Gives the stored version of sectors: from the explicit cache, from a fetch under way, or from the donors. */
export class SectorLoader {
  cache: ExplicitCache;
  readonly #context: DiskContext;
  readonly #reader: SegmentReader;
  readonly #readAhead: RunDetector;
  readonly #fetches = new Map<Location, Promise<Uint8Array>>();
  /** Fetched ahead, oldest first. They stay in `#fetches` until the cache has them or newer ones push them out. */
  readonly #ahead = new Set<Location>();

  constructor(context: DiskContext, reader: SegmentReader, cache: ExplicitCache) {
    this.#context = context;
    this.#reader = reader;
    this.cache = cache;
    this.#readAhead = new RunDetector(context.geometry.segmentSectors);
  }

  /** Forgets what was fetched ahead, too. */
  restartWith(cache: ExplicitCache): void {
    this.cache = cache;
    for (const location of this.#ahead) this.#forget(location);
  }

  /** Starts on all of them at once, so that neighbours share requests. Unwritten sectors are passed over. */
  async load(loads: readonly Load[]): Promise<void> {
    const { table } = this.#context.ledger;
    this.#fetch(
      loads.map(({ sector }) => sector),
      false,
    );
    await Promise.all(
      loads.map((load) => {
        const location = table.locate(load.sector);
        const cached = location && this.cache.request(load.sector, location);
        return cached ? load.use(cached) : this.#whenFetched(load, location);
      }),
    );
  }

  noteRead(start: number, end: number): void {
    const { ledger, geometry } = this.#context;
    const [from, to] = this.#readAhead.after(start, end);
    if (from < to) this.#fetch([...ledger.table.written(from, to)], true);
    for (const location of this.#ahead) {
      if (this.#ahead.size <= AHEAD_SEGMENTS * geometry.segmentSectors) break;
      this.#forget(location);
    }
  }

  #whenFetched({ sector, use }: Load, location: Location): Promise<void> | undefined {
    return this.#fetches.get(location)?.then(
      (bytes) => {
        use(bytes);
        this.cache.offer(sector, location, bytes);
        if (this.cache.holds(sector, location)) this.#forget(location);
      },
      (error) => {
        // The sector may have been moved, and its old segment deleted, while it was being fetched.
        if (this.#context.ledger.table.locate(sector) === location) throw error;
        return this.load([{ sector, use }]);
      },
    );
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
    const reading = this.#reader.read(segment, run);
    const locations = run.map(({ index }) => locationOf(segment, index));
    locations.forEach((location, at) => {
      const fetch = reading.then((sectors) => sectors[at]?.bytes ?? Promise.reject(new RangeError('Short read')));
      fetch.catch(ignore);
      this.#fetches.set(location, fetch);
      if (isAhead) this.#ahead.add(location);
    });
    const forgetAll = () => {
      for (const location of locations) this.#forget(location);
    };
    reading.then(isAhead ? ignore : forgetAll, forgetAll);
  }

  #forget(location: Location): void {
    // A promise calls back in order, so all who wait for these bytes have them first.
    this.#fetches.get(location)?.then(free, ignore);
    this.#fetches.delete(location);
    this.#ahead.delete(location);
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
