import { dirname } from 'node:path';
import { ignore } from '../../../p2p/async.ts';
import { readAt, writeAt } from '../../base/files.ts';
import type { Disk, FileHandle } from '../../base/machine.ts';
import { GiB } from '../../base/sizes.ts';
import { CHUNK_BYTES } from '../../catalog/ids.ts';
import { diskSpaceOf } from '../../store/drive.ts';

const LARGEST_SPOOL_BYTES = 4 * GiB;

/** Holds chunks on disk, in order, until there is a place for them. */
export class Spool {
  readonly #disk: Disk;
  readonly #path: string;
  readonly #indexes: number[] = [];
  #file: FileHandle | undefined;
  #bytes = 0;
  #mostBytes = LARGEST_SPOOL_BYTES;

  /** There is no file at `path` until it is needed. */
  constructor(disk: Disk, path: string) {
    this.#disk = disk;
    this.#path = path;
  }

  get isFull(): boolean {
    return this.#bytes >= this.#mostBytes;
  }

  /** Only the last chunk may be short. One that finds no room is dropped, as its archive still has it. */
  async add(index: number, body: Uint8Array): Promise<void> {
    if (this.isFull) return;
    try {
      this.#file ??= await this.#open();
      await writeAt(this.#file, this.#bytes, body);
      this.#indexes.push(index);
      this.#bytes += body.length;
    } catch {
      this.#mostBytes = 0;
    }
  }

  async *chunks(): AsyncGenerator<{ index: number; body: Uint8Array }> {
    if (!this.#file) return;
    for (const [at, index] of this.#indexes.entries()) {
      const start = at * CHUNK_BYTES;
      yield { index, body: await readAt(this.#file, start, Math.min(CHUNK_BYTES, this.#bytes - start)) };
    }
  }

  async delete(): Promise<void> {
    if (!this.#file) return;
    await this.#file.close().catch(ignore);
    await this.#disk.rm(this.#path, { force: true }).catch(ignore);
  }

  async #open(): Promise<FileHandle> {
    await this.#disk.mkdir(dirname(this.#path), { recursive: true, mode: 0o700 });
    // Several files are read at once, and the drive is its owner's.
    const { freeBytes } = await diskSpaceOf(this.#disk, dirname(this.#path));
    this.#mostBytes = Math.min(this.#mostBytes, freeBytes / 8);
    return this.#disk.open(this.#path, 'w+', 0o600);
  }
}
