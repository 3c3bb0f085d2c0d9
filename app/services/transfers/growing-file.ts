import { ignore } from '../../../p2p/async.ts';
import { release, retain } from '../../../p2p/wire/buffers.ts';
import { DirectWriter } from '../../base/direct-writer.ts';
import { writeAt } from '../../base/files.ts';
import type { FileHandle, Machine } from '../../base/machine.ts';
import { sum } from '../../base/runs.ts';
import { MiB } from '../../base/sizes.ts';

const MOST_WAITING = 8;
/**
 * Its user will read the file next, so it belongs in the page cache. It goes past that only when it is large, and comes
 * faster than a gigabit network could bring it, so that the processor may set the pace.
 */
const RUSH = { fileBytes: 64 * MiB, afterBytes: 4 * MiB, bytesPerMs: 150_000 };

type WritingMachine = Pick<Machine, 'clock' | 'disk'>;

/** A file that is written in order, behind its caller's back: what comes during one write goes out in the next. */
export class GrowingFile {
  readonly #machine: WritingMachine;
  readonly #path: string;
  readonly #handle: FileHandle;
  readonly #direct: DirectWriter | undefined;
  readonly #openedAt: number;
  #directHandle: FileHandle | undefined;
  #writtenBytes = 0;
  /** Null for a device, which has no positions. */
  #position: number | null;
  #waiting: Uint8Array[] = [];
  #lastWrite: Promise<void> = Promise.resolve();
  #writeBefore: Promise<void> = Promise.resolve();

  /** Drops whatever lies past `position`. */
  static async open(
    machine: WritingMachine,
    path: string,
    position: number | null,
    { mode, size }: { mode: number; size: number },
  ): Promise<GrowingFile> {
    const { disk } = machine;
    const handle = await disk.open(path, disk.constants.O_WRONLY | disk.constants.O_CREAT, mode);
    try {
      // Only if there is any: ext4 writes out all of a file that was cut to nothing, and `close` waits for much of that.
      if (position !== null && (await handle.stat()).size !== position) await handle.truncate(position);
    } catch (error) {
      await handle.close();
      throw error;
    }
    return new GrowingFile(machine, path, handle, position, size >= RUSH.fileBytes);
  }

  private constructor(
    machine: WritingMachine,
    path: string,
    handle: FileHandle,
    position: number | null,
    isLarge: boolean,
  ) {
    this.#machine = machine;
    this.#path = path;
    this.#direct = isLarge ? new DirectWriter(machine) : undefined;
    this.#openedAt = machine.clock.monotonic();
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
      await Promise.all([...new Set([this.#directHandle, this.#handle])].map((each) => each?.close()));
    }
  }

  async #write(parts: Uint8Array[]): Promise<void> {
    if (!(await this.#tryDirectly(parts))) await writeAll(this.#handle, this.#position, parts);
    const bytes = sum(parts, ({ length }) => length);
    this.#writtenBytes += bytes;
    if (this.#position !== null) this.#position += bytes;
    parts.forEach(release);
  }

  async #tryDirectly(parts: Uint8Array[]): Promise<boolean> {
    const { clock } = this.#machine;
    const position = this.#position;
    const rushBytes = Math.max(RUSH.afterBytes, RUSH.bytesPerMs * (clock.monotonic() - this.#openedAt));
    if (!this.#direct || position === null || this.#writtenBytes < rushBytes) return false;
    return this.#direct.tryToWrite(parts, position, async (flag) => {
      this.#directHandle ??= await this.#reopen(flag);
      await writeAll(this.#directHandle, position, parts);
    });
  }

  /** The first handle serves on if the file has been moved or replaced, or may not be opened again. */
  async #reopen(flag: number): Promise<FileHandle> {
    const { disk } = this.#machine;
    const again = await disk.open(this.#path, disk.constants.O_WRONLY | flag).catch(ignore);
    if (!again) return this.#handle;
    const [ours, found] = await Promise.all(
      [this.#handle, again].map((each) => each.stat({ bigint: true }).catch(ignore)),
    );
    if (ours && ours.dev === found?.dev && ours.ino === found.ino) return again;
    await again.close();
    return this.#handle;
  }
}

async function writeAll(handle: FileHandle, start: number | null, parts: Uint8Array[]): Promise<void> {
  let position = start;
  let { bytesWritten } = await handle.writev(parts, position ?? undefined);
  for (const part of parts) {
    // A write stops short when the disk fills, and only the next one says so.
    const done = Math.min(bytesWritten, part.length);
    await writeAt(handle, position === null ? null : position + done, part.subarray(done));
    bytesWritten -= done;
    if (position !== null) position += part.length;
  }
}
