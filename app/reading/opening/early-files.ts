import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { ignore } from '../../../p2p/async.ts';
import { free } from '../../../p2p/memory.ts';
import type { Clock } from '../../../p2p/ports.ts';
import { release, retain, takeBuffer } from '../../../p2p/wire/buffers.ts';
import type { Archives, ListedFile, RemoteFile } from '../../archives/source.ts';
import type { Disk, Machine } from '../../base/machine.ts';
import { QuickReader } from '../../base/quick-reader.ts';
import { sum } from '../../base/runs.ts';
import { KiB, MiB } from '../../base/sizes.ts';
import { CHUNK_BYTES } from '../../catalog/ids.ts';
import { diskSpaceOf } from '../../store/drive.ts';

const LARGEST_BYTES = 64 * KiB;
/** What waits here is lost if the transfer is stopped. */
const MOST = { files: 100_000, bytes: 512 * MiB };
/** A request for a file that proves too large is wasted, so small files earn the right to make one. */
const CREDIT = { first: -32, most: 64, costOfMiss: 16 };

/** The read takes files in about the order that they came, and a few packs at a time. */
const BLOCKS_IN_MEMORY = 4;

const NOTHING = new Uint8Array();

/** Counts bytes that have come from an archive, and waits as the download limit asks. */
type Pace = (bytes: number) => Promise<void>;

/** A file on disk with many of them. It goes with the last one taken, so the read's own files can have its room. */
interface Block {
  path: string;
  bytes: number;
  waiting: number;
  written?: Promise<void>;
  /** It is read whole only once, so that files taken in another order cost little more. */
  wasLoaded?: boolean;
}

interface Entry {
  validator: string | undefined;
  block: Block;
  start: number;
  size: number;
  crc: number;
}

/** Small files that came whole in answer to their probes, and wait on disk for the read that follows. */
export class EarlyFiles {
  readonly #clock: Clock;
  readonly #disk: Disk;
  readonly #reader: QuickReader;
  readonly #pace: Pace;
  readonly #folder: string;
  readonly #entries = new Map<string, Entry>();
  readonly #loaded = new Map<Block, Promise<Buffer | undefined>>();
  #credit = CREDIT.first;
  #filling: { block: Block; bytes: Buffer } | undefined;
  #blocks = 0;
  #mostBytes = MOST.bytes;
  #writing: Promise<void> | undefined;
  #isDeleted = false;
  #askedAt: number | undefined;
  #arrived = { bytes: 0, ms: 0 };

  /** `folder` is made when it is needed. */
  constructor(machine: Pick<Machine, 'clock' | 'disk'>, folder: string, pace: Pace) {
    this.#disk = machine.disk;
    this.#clock = machine.clock;
    this.#reader = new QuickReader(machine);
    this.#pace = pace;
    this.#folder = folder;
  }

  hasAny(files: RemoteFile[]): boolean {
    return this.#entries.size > 0 && files.some(({ url }) => this.#entries.has(url));
  }

  /** The archive's time for those of `files` that are here, which a read of them no longer shows. */
  msFor(files: RemoteFile[]): number {
    const bytes = sum(files, ({ url }) => this.#entries.get(url)?.size ?? 0);
    return (this.#arrived.ms * bytes) / Math.max(1, this.#arrived.bytes);
  }

  /** How large the file may be, for its probe to bring it along. Undefined if it is not worth asking. */
  roomFor({ size = 0, mirrors }: ListedFile): number | undefined {
    const isFull = this.#entries.size >= MOST.files || this.#blocks * CHUNK_BYTES >= this.#mostBytes;
    if (isFull || this.#credit < 0 || size > LARGEST_BYTES || mirrors?.length) return undefined;
    this.#askedAt ??= this.#clock.monotonic();
    return LARGEST_BYTES;
  }

  /** Takes the outcome of every probe, and whether it had asked for the content, which is emptied. */
  async note(file: RemoteFile, wasAsked: boolean, content?: Uint8Array): Promise<void> {
    const { size = Infinity, ranged, validator } = file;
    const isHit = wasAsked ? !!content : size <= LARGEST_BYTES && ranged && validator !== undefined;
    this.#credit = Math.max(CREDIT.first, Math.min(CREDIT.most, this.#credit + (isHit ? 1 : -CREDIT.costOfMiss)));
    if (content) await this.#pace(content.length);
    if (!content || this.#isDeleted) return;
    const before = this.#writing;
    if ((this.#filling?.block.bytes ?? 0) + content.length > CHUNK_BYTES) this.#flush();
    this.#filling ??= {
      block: { path: join(this.#folder, `${this.#blocks++}`), bytes: 0, waiting: 0 },
      bytes: takeBuffer(CHUNK_BYTES),
    };
    const { block, bytes } = this.#filling;
    const start = block.bytes;
    bytes.set(content, start);
    this.#entries.set(file.url, { validator, block, start, size: content.length, crc: crc32(content) });
    block.waiting++;
    block.bytes += content.length;
    this.#arrived = { bytes: this.#arrived.bytes + content.length, ms: this.#clock.monotonic() - (this.#askedAt ?? 0) };
    free(content);
    if (before !== this.#writing) await before;
  }

  /** Gives each file once, so that a second try at it goes to `otherwise`, as does one that the drive has lost. */
  before(otherwise: Archives['read']): Archives['read'] {
    const take = (file: RemoteFile) => this.#take(file);
    return async function* (file, range, access) {
      const content = await take(file);
      if (!content) return yield* otherwise(file, range, access);
      yield content.subarray(range.start, range.end);
      // It is emptied when the piece after the next is asked for, as an archive's is.
      yield NOTHING;
      release(content);
    };
  }

  async delete(): Promise<void> {
    this.#entries.clear();
    this.#loaded.clear();
    this.#isDeleted = true;
    await this.#writing;
    if (this.#writing) await this.#disk.rm(this.#folder, { recursive: true, force: true }).catch(ignore);
  }

  async #take({ url, validator, size }: RemoteFile): Promise<Uint8Array | undefined> {
    const entry = this.#entries.get(url);
    if (!entry || entry.validator !== validator || entry.size !== size) return undefined;
    this.#entries.delete(url);
    const { block, start, crc } = entry;
    if (!block.written) this.#flush();
    if (!block.wasLoaded) this.#load(block);
    const loaded = this.#loaded.get(block);
    const content = loaded
      ? retain((await loaded)?.subarray(start, start + size))
      : await this.#read(block, start, size);
    if (--block.waiting === 0) {
      this.#unload(block);
      this.#disk.rm(block.path).catch(ignore);
    }
    return content?.length === size && crc32(content) === crc ? content : undefined;
  }

  async #read(block: Block, start: number, length: number): Promise<Buffer | undefined> {
    await block.written;
    return this.#reader.read(block.path, start, length).catch(ignore);
  }

  #load(block: Block): void {
    block.wasLoaded = true;
    this.#loaded.set(block, this.#read(block, 0, block.bytes));
    const [oldest] = this.#loaded.keys();
    if (oldest && this.#loaded.size > BLOCKS_IN_MEMORY) this.#unload(oldest);
  }

  /** Whoever is waiting for it already takes a share first. */
  #unload(block: Block): void {
    void this.#loaded.get(block)?.then(release);
    this.#loaded.delete(block);
  }

  #flush(): void {
    if (!this.#filling) return;
    const { block, bytes } = this.#filling;
    this.#filling = undefined;
    block.written = (this.#writing ?? this.#makeFolder())
      .then(() => this.#disk.writeFile(block.path, bytes.subarray(0, block.bytes), { mode: 0o600 }))
      .catch(() => {
        // The archive still has them.
        this.#mostBytes = 0;
      })
      .finally(() => release(bytes));
    this.#writing = block.written;
  }

  async #makeFolder(): Promise<void> {
    await this.#disk.mkdir(this.#folder, { recursive: true, mode: 0o700 });
    // Several transfers run at once, and the drive is its owner's.
    this.#mostBytes = Math.min(this.#mostBytes, (await diskSpaceOf(this.#disk, this.#folder)).freeBytes / 8);
  }
}
