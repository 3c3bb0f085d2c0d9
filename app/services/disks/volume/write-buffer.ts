import { Changes } from '../../../../p2p/async.ts';
import { free } from '../../../../p2p/memory.ts';
import type { Sector } from './segment-writer.ts';

const SEGMENTS_IN_FLIGHT = 4;
/** Large writes wait for the rest of their tracks until this many segments' worth have gathered. */
const SEGMENTS_GATHERING = 3;

interface Entry extends Sector {
  /** When the oldest write that this entry stands for arrived. A flush waits only for entries older than itself. */
  ticket: number;
  isWorthCaching: boolean;
}

type Store = (batch: Entry[], isCurrent: (entry: Entry) => boolean) => Promise<void>;

/**
 * Written sectors on their way to the donors. No two versions of one sector travel at once, so none overtakes.
 * A track is a segment's worth of sectors, aligned as reading ahead is. One that large writes fill travels by itself,
 * so that it can be read back with one request to each donor, also where several streams were written at once.
 */
export class WriteBuffer {
  readonly changes = new Changes();
  readonly #segmentSectors: number;
  readonly #store: Store;
  readonly #waiting = new Map<number, Entry>();
  readonly #travelling = new Map<number, Entry>();
  /** By their first sectors. */
  readonly #filledTracks = new Set<number>();
  #lastTicket = 0;
  #dueTicket = 0;
  #segmentsInFlight = 0;
  #failure: { error: unknown } | undefined;

  constructor(segmentSectors: number, store: Store) {
    this.#segmentSectors = segmentSectors;
    this.#store = store;
  }

  /** Enough to keep the donors busy while the next segments fill. */
  get capacity(): number {
    return (SEGMENTS_IN_FLIGHT + 2) * this.#segmentSectors;
  }

  get size(): number {
    return this.#waiting.size + this.#travelling.size;
  }

  get isMoving(): boolean {
    return this.#segmentsInFlight > 0;
  }

  get(sector: number): Uint8Array | undefined {
    return (this.#waiting.get(sector) ?? this.#travelling.get(sector))?.bytes;
  }

  /** The sector's bytes if they may still be changed in place. */
  editable(sector: number): Uint8Array | undefined {
    return this.#waiting.get(sector)?.bytes;
  }

  sectors(): number[] {
    return [...this.#waiting.keys(), ...this.#travelling.keys()];
  }

  /** Takes `bytes` over, and frees them once they are stored. */
  set(sector: number, bytes: Uint8Array, isWorthCaching: boolean): void {
    const ticket = this.#waiting.get(sector)?.ticket ?? ++this.#lastTicket;
    this.#waiting.set(sector, { sector, bytes, ticket, isWorthCaching });
    const track = sector - (sector % this.#segmentSectors);
    if (!isWorthCaching && this.#isFilled(track)) this.#filledTracks.add(track);
    this.#send();
  }

  discard(start: number, end: number): void {
    const few = end - start < this.size && Array.from({ length: end - start }, (_, offset) => start + offset);
    for (const sector of few || this.sectors().filter((each) => each >= start && each < end)) {
      this.#waiting.delete(sector);
      this.#travelling.delete(sector);
    }
    this.changes.notify();
  }

  /** Resolves once all that is here now is on the donors and in the table. What fails stays, for the next drain. */
  async drain(): Promise<void> {
    const ticket = this.#lastTicket;
    const isDue = (entries: Map<number, Entry>) => entries.values().some((entry) => entry.ticket <= ticket);
    this.#dueTicket = ticket;
    if (!this.isMoving) this.#failure = undefined;
    this.#send();
    while (isDue(this.#waiting) || isDue(this.#travelling)) {
      if (this.#failure && !this.isMoving) throw this.#failure.error;
      await this.changes.next();
    }
  }

  #send(): void {
    while (this.#segmentsInFlight < SEGMENTS_IN_FLIGHT && !this.#failure) {
      const batch = this.#nextBatch();
      if (batch.length === 0) return;
      void this.#carry(batch.sort((a, b) => a.sector - b.sector));
    }
  }

  #nextBatch(): Entry[] {
    const [oldest] = this.#waiting.values();
    if (oldest === undefined) return [];
    const ready = () => this.#waiting.values().filter(({ sector }) => !this.#travelling.has(sector));
    // A flush comes first, as a stream could fill tracks for ever.
    if (oldest.ticket > this.#dueTicket) {
      for (const track of this.#filledTracks) {
        this.#filledTracks.delete(track);
        const batch = [...ready().filter(({ sector }) => sector >= track && sector < track + this.#segmentSectors)];
        if (batch.length === this.#segmentSectors) return batch;
      }
      // One more than that, as the newest sector is often still being filled.
      if (this.#waiting.size <= (oldest.isWorthCaching ? 1 : SEGMENTS_GATHERING) * this.#segmentSectors) return [];
    }
    return ready().take(this.#segmentSectors).toArray();
  }

  #isFilled(track: number): boolean {
    let sector = track + this.#segmentSectors - 1;
    while (sector >= track && this.#waiting.has(sector)) sector--;
    return sector < track;
  }

  async #carry(batch: Entry[]): Promise<void> {
    const isCurrent = (entry: Entry) => this.#travelling.get(entry.sector) === entry;
    for (const entry of batch) {
      this.#waiting.delete(entry.sector);
      this.#travelling.set(entry.sector, entry);
    }
    this.#segmentsInFlight++;
    try {
      await this.#store(batch, isCurrent);
      for (const { bytes } of batch) free(bytes);
    } catch (error) {
      this.#failure = { error };
      this.#takeBack(batch.filter(isCurrent));
    }
    for (const { sector } of batch.filter(isCurrent)) this.#travelling.delete(sector);
    this.#segmentsInFlight--;
    this.#send();
    this.changes.notify();
  }

  #takeBack(failed: Entry[]): void {
    const entries = new Map(this.#waiting);
    for (const entry of failed) entries.set(entry.sector, { ...entry, bytes: this.get(entry.sector) ?? entry.bytes });
    this.#waiting.clear();
    for (const entry of [...entries.values()].sort((a, b) => a.ticket - b.ticket))
      this.#waiting.set(entry.sector, entry);
  }
}
