import type { Clock, Timer } from '../../../../p2p/ports.ts';
import { hasCode } from '../../../base/errors.ts';
import { KiB, MiB } from '../../../base/sizes.ts';
import type { Room } from '../ports.ts';
import { MAX_ROOT_BYTES, type Purpose, RESERVATION_MS, type Reservation } from '../protocol.ts';

/** The folder, the epoch and the root, with a draft of each. */
const FIXED_BYTES = 2 * MAX_ROOT_BYTES + 32 * KiB;
const SPARE_BYTES = 1.5 * MiB;
/** Compaction leaves this much of the spare room for the table. */
const TABLE_BYTES = 384 * KiB;
const SMALLEST_STEP_BYTES = 16 * KiB;

/**
 * The room that one disk has claimed on this donor, in three parts: used by blobs; reserved by the writer, so that
 * writes which it has acknowledged are sure to fit; and spare, so that a full disk can still be trimmed and compacted.
 */
export class Allowance {
  readonly #clock: Clock;
  readonly #room: Room;
  #used = 0;
  #reserved = 0;
  #spare = 0;
  #wanted = 0;
  #expiry: Timer | undefined;
  #reportedAt = 0;

  private constructor(clock: Clock, room: Room) {
    this.#clock = clock;
    this.#room = room;
  }

  static async forNewDisk(clock: Clock, room: Room): Promise<Allowance> {
    await room.claim(FIXED_BYTES + SPARE_BYTES);
    const allowance = new Allowance(clock, room);
    allowance.#spare = SPARE_BYTES;
    return allowance;
  }

  static async forBlobsOnDisk(clock: Clock, room: Room, usedBytes: number): Promise<Allowance> {
    room.adopt(FIXED_BYTES + usedBytes);
    const allowance = new Allowance(clock, room);
    allowance.#used = usedBytes;
    await allowance.#topUp();
    return allowance;
  }

  get claimedBytes(): number {
    return FIXED_BYTES + this.#used + this.#reserved + this.#spare;
  }

  /** Each report is dated later than the last, even if the clock has stood still or been set back. */
  report(): Reservation {
    this.#reportedAt = Math.max(this.#clock.now(), this.#reportedAt + 0.001);
    return { bytes: this.#reserved, asOf: this.#reportedAt };
  }

  /** Reserves as much of `bytes` as there is room for, and tries to keep it so as it is used. */
  async reserve(bytes: number): Promise<void> {
    this.#wanted = bytes;
    this.#clock.clear(this.#expiry);
    if (bytes > 0) this.#expiry = this.#clock.setTimeout(() => this.#unreserve(), RESERVATION_MS).unref();
    await this.#topUp();
  }

  async take(bytes: number, purpose: Purpose): Promise<void> {
    try {
      await this.#room.claim(bytes);
    } catch (error) {
      if (!hasCode(error, 'no-room') || !this.#takeFromOwn(bytes, purpose)) throw error;
    }
    this.#used += bytes;
  }

  giveBack(bytes: number): void {
    this.#used -= bytes;
    this.#spare += bytes;
    this.#releaseExcess();
  }

  releaseAll(): void {
    this.#unreserve();
    this.#room.release(this.claimedBytes);
  }

  get #spareWanted(): number {
    return SPARE_BYTES + Math.floor(this.#used / 1000);
  }

  #takeFromOwn(bytes: number, purpose: Purpose): boolean {
    if (purpose === 'write' && bytes <= this.#reserved) this.#reserved -= bytes;
    else if (purpose === 'compaction' && bytes <= this.#spare - TABLE_BYTES) this.#spare -= bytes;
    else if (purpose === 'table' && bytes <= this.#spare) this.#spare -= bytes;
    else return false;
    return true;
  }

  #unreserve(): void {
    this.#clock.clear(this.#expiry);
    this.#wanted = 0;
    this.#releaseExcess();
  }

  async #topUp(): Promise<void> {
    const spare = await this.#claimUpTo(this.#spareWanted - this.#spare);
    this.#spare += spare;
    const reserved = await this.#claimUpTo(this.#wanted - this.#reserved);
    this.#reserved += reserved;
    this.#releaseExcess();
  }

  #releaseExcess(): void {
    const before = this.claimedBytes;
    this.#spare = Math.min(this.#spare, this.#spareWanted);
    this.#reserved = Math.min(this.#reserved, this.#wanted);
    if (this.claimedBytes < before) this.#room.release(before - this.claimedBytes);
  }

  async #claimUpTo(bytes: number): Promise<number> {
    let claimed = 0;
    for (let step = bytes; step >= SMALLEST_STEP_BYTES && claimed + step <= bytes; step = Math.floor(step / 2)) {
      claimed += await this.#room.claim(step).then(
        () => step,
        () => 0,
      );
    }
    return claimed;
  }
}
