import type { Clock } from '../../p2p/ports.ts';
import { takeBuffer } from '../../p2p/wire/buffers.ts';
import { readAt, withFile } from './files.ts';
import type { Disk, Machine } from './machine.ts';

const QUICK_READ_MS = 2;
/** So the main thread waits for a slow disk for about a twentieth of its time. */
const SLOW_FOR_FACTOR = 20;
const LONGEST_SLOW_MS = 10_000;
/** A drive that has been left alone for longer may have spun down, or hung. */
const AWAKE_FOR_MS = 5000;

/**
 * Reads from one drive. From the page cache a read takes less time than handing it to a thread would, so it is made on
 * the main thread. One that waits for the disk sends those that follow it to the threads.
 */
export class QuickReader {
  readonly #clock: Clock;
  readonly #disk: Disk;
  #slowUntil = 0;
  #awakeUntil = 0;

  constructor({ clock, disk }: Pick<Machine, 'clock' | 'disk'>) {
    this.#clock = clock;
    this.#disk = disk;
  }

  /** Fewer bytes come back only where the file ends. */
  async read(path: string, position: number, length: number): Promise<Buffer> {
    const startedAt = this.#clock.monotonic();
    if (startedAt < this.#slowUntil || startedAt > this.#awakeUntil) {
      const bytes = await withFile(this.#disk, path, 'r', (file) => readAt(file, position, length));
      this.#awakeUntil = this.#clock.monotonic() + AWAKE_FOR_MS;
      return bytes;
    }
    const bytes = readNow(this.#disk, path, position, length);
    const tookMs = this.#clock.monotonic() - startedAt;
    if (tookMs > QUICK_READ_MS) this.#slowUntil = startedAt + Math.min(SLOW_FOR_FACTOR * tookMs, LONGEST_SLOW_MS);
    return bytes;
  }
}

function readNow(disk: Disk, path: string, position: number, length: number): Buffer {
  const file = disk.openSync(path, 'r');
  try {
    const buffer = takeBuffer(length);
    for (let filled = 0; filled < length; ) {
      const bytesRead = disk.readSync(file, buffer, filled, length - filled, position + filled);
      if (bytesRead === 0) return buffer.subarray(0, filled);
      filled += bytesRead;
    }
    return buffer;
  } finally {
    disk.closeSync(file);
  }
}
