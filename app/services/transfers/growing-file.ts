import { ignore } from '../../../p2p/async.ts';
import { release, retain } from '../../../p2p/wire/buffers.ts';
import { writeAt } from '../../base/files.ts';
import type { Disk, FileHandle } from '../../base/machine.ts';

const MOST_WAITING = 4;

/** A file that is written in order, behind its caller's back: what comes during one write goes out in the next. */
export class GrowingFile {
  readonly #handle: FileHandle;
  /** Null for a device, which has no positions. */
  #position: number | null;
  #waiting: Uint8Array[] = [];
  #lastWrite: Promise<void> = Promise.resolve();
  #writeBefore: Promise<void> = Promise.resolve();

  /** Drops whatever lies past `position`. */
  static async open(disk: Disk, path: string, position: number | null, mode: number): Promise<GrowingFile> {
    const handle = await disk.open(path, disk.constants.O_WRONLY | disk.constants.O_CREAT, mode);
    try {
      // Only if there is any: ext4 writes out all of a file that was cut to nothing, and `close` waits for much of that.
      if (position !== null && (await handle.stat()).size !== position) await handle.truncate(position);
    } catch (error) {
      await handle.close();
      throw error;
    }
    return new GrowingFile(handle, position);
  }

  private constructor(handle: FileHandle, position: number | null) {
    this.#handle = handle;
    this.#position = position;
  }

  /** Resolves when there is room for more. A failed write is thrown by a later call, or by `close`. */
  async append(bytes: Uint8Array): Promise<void> {
    if (this.#waiting.push(retain(bytes)) === 1) {
      this.#writeBefore = this.#lastWrite;
      this.#lastWrite = this.#lastWrite.then(() => this.#write(this.#waiting.splice(0)));
      this.#lastWrite.catch(ignore);
    }
    if (this.#waiting.length >= MOST_WAITING) await this.#writeBefore;
  }

  async close(): Promise<void> {
    try {
      await this.#lastWrite;
    } finally {
      await this.#handle.close();
    }
  }

  async #write(parts: Uint8Array[]): Promise<void> {
    let { bytesWritten } = await this.#handle.writev(parts, this.#position ?? undefined);
    for (const part of parts) {
      // A write stops short when the disk fills, and only the next one says so.
      const done = Math.min(bytesWritten, part.length);
      await writeAt(this.#handle, this.#position === null ? null : this.#position + done, part.subarray(done));
      bytesWritten -= done;
      if (this.#position !== null) this.#position += part.length;
      release(part);
    }
  }
}
