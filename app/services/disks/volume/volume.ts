import { ignore } from '../../../../p2p/async.ts';
import { copyOf } from '../../../../p2p/memory.ts';
import type { SectorLoader } from '../cache/sector-loader.ts';
import type { BlockDevice, Extent } from '../nbd/block-device.ts';
import { inTurns } from '../turns.ts';
import type { DiskContext } from './context.ts';
import type { Part } from './geometry.ts';
import { noRoom, type SegmentWriter, tooFewDonors } from './segment-writer.ts';
import { WriteBuffer } from './write-buffer.ts';

/** After the ring was found full, writes fail at once for this long, unless something is trimmed. */
const FULL_MS = 1000;

export interface VolumeHooks {
  read(sector: number): void;
  changed(): void;
  /** Each is tried in turn when the donors have no room. */
  waysToFindRoom: (() => Promise<unknown>)[];
}

/** A disk as bytes. Each sector changes in one step, so none is ever torn. */
export class Volume implements BlockDevice {
  readonly #context: DiskContext;
  readonly #writer: SegmentWriter;
  readonly #loader: SectorLoader;
  readonly #hooks: VolumeHooks;
  readonly #buffer: WriteBuffer;
  readonly #zeros: Buffer;
  readonly #makeRoom = inTurns(() => this.#findRoom());
  #fullAt = 0;

  constructor(context: DiskContext, writer: SegmentWriter, loader: SectorLoader, hooks: VolumeHooks) {
    this.#context = context;
    this.#writer = writer;
    this.#loader = loader;
    this.#hooks = hooks;
    this.#zeros = Buffer.alloc(context.geometry.sectorBytes);
    this.#buffer = new WriteBuffer(context.geometry.segmentSectors, async (batch, isCurrent) => {
      await writer.store(batch, 'write', isCurrent);
      for (const { sector, bytes, isWorthCaching } of batch.filter(isCurrent)) {
        if (isWorthCaching) loader.cache.offer(sector, context.ledger.table.locate(sector), bytes);
      }
    });
  }

  get size(): number {
    return this.#context.ledger.header.bytes;
  }

  get preferredBytes(): number {
    return this.#context.geometry.sectorBytes;
  }

  get isClean(): boolean {
    return this.#buffer.size === 0 && !this.#context.ledger.hasNews;
  }

  async read(offset: number, length: number): Promise<Uint8Array[]> {
    await this.#context.ledger.holdLease();
    const parts = this.#parts(offset, length);
    const buffered = parts.map(({ sector, start, end }) => {
      const bytes = this.#buffer.get(sector);
      return bytes && copyOf(bytes.subarray(start, end));
    });
    const first = parts[0]?.sector ?? 0;
    const stored = parts.filter((_, at) => buffered[at] === undefined);
    const loading = this.#loader.read(stored, first, first + parts.length);
    this.#hooks.read(first);
    const loaded = await loading;
    return buffered.flatMap((bytes) => bytes ?? loaded.shift() ?? []);
  }

  async write(offset: number, bytes: Uint8Array): Promise<void> {
    await this.#context.ledger.holdLease();
    // A large write is seldom read back soon.
    const isSmall = bytes.length <= this.#zeros.length;
    let at = 0;
    for (const part of this.#parts(offset, bytes.length)) {
      await this.#writePart(part, bytes.subarray(at, at + part.end - part.start), isSmall);
      at += part.end - part.start;
    }
  }

  async zero(offset: number, length: number): Promise<void> {
    await this.#context.ledger.holdLease();
    const { sectorBytes } = this.#context.geometry;
    const end = offset + length;
    const wholeFrom = Math.min(end, Math.ceil(offset / sectorBytes) * sectorBytes);
    const wholeTo = Math.max(wholeFrom, end - (end % sectorBytes));
    if (wholeFrom < wholeTo) this.#unmap(wholeFrom / sectorBytes, wholeTo / sectorBytes);
    for (const part of [...this.#parts(offset, wholeFrom - offset), ...this.#parts(wholeTo, end - wholeTo)]) {
      await this.#writePart(part, this.#zeros.subarray(part.start, part.end), true);
    }
  }

  async flush(): Promise<void> {
    const { ledger } = this.#context;
    await ledger.holdLease();
    await this.#drain();
    await ledger.commit();
  }

  /** What lies beyond the end is always zeros, so a disk that grows again shows nothing old. */
  async resize(bytes: number): Promise<void> {
    const { ledger, geometry } = this.#context;
    if (bytes < this.size) await this.zero(bytes, geometry.sectorsIn(this.size) * geometry.sectorBytes - bytes);
    await this.flush();
    ledger.amend({ bytes });
    await ledger.commit();
  }

  async extents(offset: number, length: number): Promise<Extent[]> {
    const { ledger, geometry } = this.#context;
    await ledger.holdLease();
    const end = offset + length;
    const [first, last] = [Math.floor(offset / geometry.sectorBytes), geometry.sectorsIn(end)];
    const buffered = this.#buffer.sectors().filter((sector) => sector >= first && sector < last);
    const extents: Extent[] = [];
    let at = offset;
    const extendTo = (position: number, isHole: boolean) => {
      const [added, previous] = [Math.min(position, end) - at, extents.at(-1)];
      if (added <= 0) return;
      if (previous?.isHole === isHole) previous.length += added;
      else extents.push({ length: added, isHole });
      at += added;
    };
    for (const sector of [...ledger.table.written(first, last), ...buffered].sort((a, b) => a - b)) {
      extendTo(sector * geometry.sectorBytes, true);
      extendTo((sector + 1) * geometry.sectorBytes, false);
    }
    extendTo(end, true);
    return extents;
  }

  #parts(offset: number, length: number): Part[] {
    const { sectorBytes } = this.#context.geometry;
    const parts: Part[] = [];
    for (let at = offset; at < offset + length; ) {
      const start = at % sectorBytes;
      const end = Math.min(sectorBytes, start + offset + length - at);
      parts.push({ sector: Math.floor(at / sectorBytes), start, end });
      at += end - start;
    }
    return parts;
  }

  async #writePart({ sector, start }: Part, bytes: Uint8Array, isSmall: boolean): Promise<void> {
    const { table } = this.#context.ledger;
    const isWhole = bytes.length === this.#zeros.length;
    let stored: { location: number; bytes: Uint8Array } = { location: 0, bytes: this.#zeros };
    // Each wait lets other writes in, so everything is looked at again until no wait is needed.
    for (;;) {
      const editable = this.#buffer.editable(sector);
      if (editable && !isWhole) return editable.set(bytes, start);
      const location = table.locate(sector);
      const old = this.#buffer.get(sector) ?? (stored.location === location ? stored.bytes : undefined);
      if (old === undefined && !isWhole) {
        const [loaded = this.#zeros] = await this.#loader.load([{ sector, start: 0, end: this.#zeros.length }]);
        stored = { location, bytes: loaded };
        continue;
      }
      const whole = isWhole || old === undefined ? bytes : copyOf(old);
      if (!isWhole) whole.set(bytes, start);
      if (this.#zeros.equals(whole)) return this.#unmap(sector, sector + 1);
      if (editable || this.#hasRoom) {
        this.#buffer.set(sector, isWhole ? copyOf(whole) : whole, isSmall || !isWhole);
        return this.#hooks.changed();
      }
      await (this.#buffer.isMoving ? this.#buffer.changes.next() : this.#makeRoom());
    }
  }

  #unmap(start: number, end: number): void {
    const { table } = this.#context.ledger;
    const before = table.writtenSectors;
    this.#buffer.discard(start, end);
    table.apply({ kind: 'trim', start, end });
    if (table.writtenSectors === before) return;
    this.#fullAt = 0;
    this.#hooks.changed();
  }

  get #hasRoom(): boolean {
    return this.#buffer.size < Math.min(this.#buffer.capacity, this.#writer.reservations.sectors);
  }

  get #waysToFindRoom(): VolumeHooks['waysToFindRoom'] {
    return [() => this.#reclaim(), ...this.#hooks.waysToFindRoom];
  }

  async #findRoom(): Promise<void> {
    const { name, tolerance, bytes, sectorBytes } = this.#context.ledger.header;
    if (this.#hasRoom) return;
    if (this.#context.clock.now() - this.#fullAt < FULL_MS) throw noRoom(name);
    // A small disk must not push a whole buffer's worth out of every donor's cache.
    const wanted = Math.min(this.#buffer.capacity, Math.ceil(bytes / sectorBytes));
    let answers = 0;
    for (const findRoom of [() => this.#drain(), ...this.#waysToFindRoom]) {
      await findRoom();
      answers = await this.#writer.reservations.renew(wanted);
      if (this.#writer.reservations.sectors > 0) return;
    }
    await this.#context.ledger.holdLease();
    if (answers <= tolerance) throw tooFewDonors(name, tolerance);
    while (await this.#context.links.purgeTrashOn(this.#writer.reservations.full())) {
      await this.#writer.reservations.renew(wanted);
      if (this.#writer.reservations.sectors > 0) return;
    }
    this.#fullAt = this.#context.clock.now();
    throw noRoom(name);
  }

  /** Donors that set room aside may have failed since. Trims must get through even so, as they are what frees room. */
  async #drain(): Promise<void> {
    for (const findRoom of this.#waysToFindRoom) {
      if (await this.#buffer.drain().then(() => true, ignore)) return;
      await findRoom();
    }
    await this.#buffer.drain();
  }

  async #reclaim(): Promise<void> {
    await this.#context.ledger.commit();
    await this.#context.ledger.settle();
  }
}
