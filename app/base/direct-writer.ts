import type { Clock } from '../../p2p/ports.ts';
import { beginsAtPage } from '../../p2p/wire/buffers.ts';
import { systemCode } from './errors.ts';
import type { Machine } from './machine.ts';
import { sum } from './runs.ts';
import { KiB } from './sizes.ts';

/** A drive takes whole blocks, from memory that begins at one. */
const BLOCK_BYTES = 4 * KiB;
/** Few spinning drives are quicker than this. A solid-state one is, even when a busy agent is late to hear from it. */
const QUICK_BYTES_PER_MS = 200_000;
const MOST_LOST_MS = 500;
const SLOW_FOR_MS = 60_000;

/**
 * Writes to one drive past the page cache, on Linux. That takes a fraction of the processor time, and leaves the owner's
 * own files in memory. Its caller waits for the drive, so one that proves slow gets the page cache again.
 */
export class DirectWriter {
  readonly #clock: Clock;
  readonly #flag: number | undefined;
  #restsUntil = Number.NEGATIVE_INFINITY;
  #lostMs = 0;
  #lastEndedAt = Number.NEGATIVE_INFINITY;

  constructor({ clock, disk }: Pick<Machine, 'clock' | 'disk'>) {
    this.#clock = clock;
    this.#flag = disk.constants.O_DIRECT;
  }

  /** `write` must open its file with the flag that it is given. False if the page cache has to take the bytes. */
  async tryToWrite(parts: Uint8Array[], position: number, write: (flag: number) => Promise<void>): Promise<boolean> {
    const startedAt = this.#clock.monotonic();
    const isAligned =
      position % BLOCK_BYTES === 0 && parts.every((part) => beginsAtPage(part) && part.length % BLOCK_BYTES === 0);
    if (this.#flag === undefined || !isAligned || startedAt < this.#restsUntil) return false;
    try {
      await write(this.#flag);
    } catch (error) {
      // This file system has no way past its cache.
      if (systemCode(error) !== 'EINVAL') throw error;
      this.#restsUntil = Number.POSITIVE_INFINITY;
      return false;
    }
    const now = this.#clock.monotonic();
    const tookMs = now - Math.max(startedAt, this.#lastEndedAt);
    this.#lastEndedAt = now;
    this.#lostMs = Math.max(0, this.#lostMs + tookMs - sum(parts, ({ length }) => length) / QUICK_BYTES_PER_MS);
    if (this.#lostMs > MOST_LOST_MS) [this.#lostMs, this.#restsUntil] = [0, now + SLOW_FOR_MS];
    return true;
  }
}
