import type { Row } from '../coding/soliton.ts';
import type { Slot } from '../keys.ts';

/** The fragments that one donor holds of every sector in a segment. */
export interface Share {
  id: string;
  donor: string;
  rows: readonly Row[];
}

/** Sectors that were written together. Its bytes never change: a sector that is written again moves to a new one. */
export interface SegmentRecord {
  generation: number;
  salt: string;
  /** The sector at each index, or `DEAD` once it has moved on. */
  sectors: number[];
  shares: readonly Share[];
}

export interface Segment extends SegmentRecord {
  live: number;
}

export type Change =
  | ({ kind: 'add' } & SegmentRecord)
  | { kind: 'shares'; generation: number; shares: readonly Share[] }
  | { kind: 'trim'; start: number; end: number };

export type Blob = Pick<Share, 'id' | 'donor'>;

export const DEAD = -1;
/** Names one version of one sector, as generation × `INDEXES` + index. Zero means unwritten. */
export type Location = number;
export const INDEXES = 256;
const BLOCK_SECTORS = 256;

export const locationOf = (segment: Segment, index: number): Location => segment.generation * INDEXES + index;

export const liveSlots = ({ sectors }: SegmentRecord): Slot[] =>
  sectors.flatMap((sector, index) => (sector === DEAD ? [] : [{ index, sector }]));

/** Where each sector of a disk is: the thesis's proxy table. It notes its changes, and the blobs that they free. */
export class SectorTable {
  readonly segments = new Map<number, Segment>();
  writtenSectors = 0;
  /** Rises with every change. */
  version = 0;
  readonly #blocks = new Map<number, Float64Array>();
  #lastGeneration = 0;
  #changes: Change[] = [];
  #garbage: Blob[] = [];

  constructor(history: Iterable<Change> = []) {
    for (const change of history) this.apply(change);
    this.takeNews();
  }

  nextGeneration(): number {
    return ++this.#lastGeneration;
  }

  locate(sector: number): Location {
    return this.#blocks.get(Math.floor(sector / BLOCK_SECTORS))?.[sector % BLOCK_SECTORS] ?? 0;
  }

  segmentAt(location: Location): Segment | undefined {
    return this.segments.get(Math.floor(location / INDEXES));
  }

  /** The written sectors from `start` up to `end`, in order. */
  *written(start: number, end: number): Generator<number> {
    const [first, last] = [Math.floor(start / BLOCK_SECTORS), Math.floor((end - 1) / BLOCK_SECTORS)];
    const blocks =
      last - first < this.#blocks.size
        ? Array.from({ length: last - first + 1 }, (_, offset) => first + offset)
        : [...this.#blocks.keys()].sort((a, b) => a - b);
    for (const block of blocks.filter((each) => this.#blocks.has(each))) {
      const stop = Math.min(end, (block + 1) * BLOCK_SECTORS);
      for (let sector = Math.max(start, block * BLOCK_SECTORS); sector < stop; sector++) {
        if (this.locate(sector) !== 0) yield sector;
      }
    }
  }

  apply(change: Change): void {
    if (change.kind === 'add') this.#add(change);
    else if (change.kind === 'shares') this.#setShares(change.generation, change.shares);
    else if (!this.#trim(change.start, change.end)) return;
    this.#changes.push(change);
    this.version++;
  }

  /** The blobs are deleted once a table that does not name them has been committed. */
  discard(blobs: Iterable<Blob>): void {
    for (const blob of blobs) this.#garbage.push(blob);
  }

  get hasNews(): boolean {
    return this.#changes.length > 0 || this.#garbage.length > 0;
  }

  takeNews(): { changes: Change[]; garbage: Blob[] } {
    const news = { changes: this.#changes, garbage: this.#garbage };
    [this.#changes, this.#garbage] = [[], []];
    return news;
  }

  /** The shortest history that gives this table. */
  snapshot(): Change[] {
    return [...this.segments.values()].map(({ generation, salt, sectors, shares }) => {
      return { kind: 'add', generation, salt, sectors: [...sectors], shares };
    });
  }

  #add({ generation, salt, sectors, shares }: SegmentRecord): void {
    const slots = liveSlots({ generation, salt, sectors, shares });
    const segment = { generation, salt, sectors: [...sectors], shares, live: slots.length };
    this.#lastGeneration = Math.max(this.#lastGeneration, generation);
    if (slots.length > 0) this.segments.set(generation, segment);
    else this.discard(shares);
    for (const { index, sector } of slots) this.#move(sector, locationOf(segment, index));
  }

  #setShares(generation: number, shares: readonly Share[]): void {
    const segment = this.segments.get(generation);
    this.discard(segment?.shares.filter((old) => !shares.some(({ id }) => id === old.id)) ?? shares);
    if (segment !== undefined) segment.shares = shares;
  }

  #trim(start: number, end: number): boolean {
    const before = this.writtenSectors;
    for (const sector of this.written(start, end)) this.#move(sector, 0);
    return this.writtenSectors < before;
  }

  #move(sector: number, location: Location): void {
    const old = this.locate(sector);
    const key = Math.floor(sector / BLOCK_SECTORS);
    const block = this.#blocks.get(key) ?? new Float64Array(BLOCK_SECTORS);
    this.#blocks.set(key, block);
    block[sector % BLOCK_SECTORS] = location;
    this.writtenSectors += Math.sign(location) - Math.sign(old);
    const segment = this.segmentAt(old);
    if (segment === undefined) return;
    segment.sectors[old % INDEXES] = DEAD;
    if (--segment.live > 0) return;
    this.segments.delete(segment.generation);
    this.discard(segment.shares);
  }
}
