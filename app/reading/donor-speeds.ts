import type { Clock } from '../../p2p/ports.ts';

const ASSUMED_BYTES_PER_MS = 50_000;
const WEIGHT_OF_NEWEST = 0.3;
/** A donor that was slow is passed over, so only forgetting gives it another chance. */
const FORGET_AFTER_MS = { unasked: 30_000, allIdle: 2000 };
const FLAGGING_FACTOR = 3;
/** A chunk that lost its race would have taken longer still. Too low a guess has its donor hold up the read again. */
const UNFINISHED_FACTOR = 2;
/** What a chunk may take from a donor that has yet to send one. */
const UNMEASURED_CHUNK_MS = 300;

interface Link {
  bytesPerMs: number;
  pendingBytes: number;
  lastArrivalAt: number;
  /** Since when it has owed a chunk and sent none. */
  owingSince: number;
  isMeasured: boolean;
}

/** How soon each donor could deliver one more chunk, from how it has been doing. */
export class DonorSpeeds {
  readonly #clock: Clock;
  readonly #links = new Map<string, Link>();
  #pending = 0;
  #lastBusyAt = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** `limit` is the donor's upload limit, in bytes a second. */
  expectedMs(donor: string, bytes: number, limit: number): number {
    const link = this.#linkTo(donor);
    return (link.pendingBytes + bytes) / Math.min(link.bytesPerMs, limit / 1000);
  }

  /** Whether `donor` is much slower than `other`, or has stalled, and does not merely have a longer queue. */
  isFlagging(donor: string, other: string, bytes: number): boolean {
    const [link, rival] = [this.#linkTo(donor), this.#linkTo(other)];
    const chunkMs = Math.max(bytes / link.bytesPerMs, this.#clock.monotonic() - link.owingSince);
    return chunkMs > FLAGGING_FACTOR * (rival.isMeasured ? bytes / rival.bytesPerMs : UNMEASURED_CHUNK_MS);
  }

  /** Returns the function to call when the request is over, however it ended. */
  started(donor: string, bytes: number): (hasArrived: boolean, hasLostRace?: boolean) => void {
    const link = this.#linkTo(donor);
    const startedAt = this.#clock.monotonic();
    if (link.pendingBytes === 0) link.owingSince = startedAt;
    link.pendingBytes += bytes;
    this.#pending++;
    return (hasArrived, hasLostRace) => {
      const now = this.#clock.monotonic();
      // Requests queue on one connection, so a chunk's own time starts when the one before it has arrived.
      const msPerByte = Math.max(0.05, now - Math.max(startedAt, link.lastArrivalAt)) / bytes;
      link.pendingBytes -= bytes;
      this.#pending--;
      this.#lastBusyAt = now;
      if (!hasArrived && msPerByte < 1 / link.bytesPerMs) return;
      const weight = link.isMeasured && !hasLostRace ? WEIGHT_OF_NEWEST : 1;
      const seen = hasLostRace ? UNFINISHED_FACTOR * msPerByte : msPerByte;
      link.bytesPerMs = 1 / (weight * seen + (1 - weight) / link.bytesPerMs);
      Object.assign(link, { lastArrivalAt: now, owingSince: now, isMeasured: true });
    };
  }

  #linkTo(donor: string): Link {
    const now = this.#clock.monotonic();
    if (this.#pending === 0 && now - this.#lastBusyAt > FORGET_AFTER_MS.allIdle) this.#links.clear();
    const link = this.#links.get(donor);
    if (link && (link.pendingBytes > 0 || now - link.lastArrivalAt < FORGET_AFTER_MS.unasked)) return link;
    const fresh = {
      bytesPerMs: ASSUMED_BYTES_PER_MS,
      pendingBytes: 0,
      lastArrivalAt: now,
      owingSince: now,
      isMeasured: false,
    };
    this.#links.set(donor, fresh);
    return fresh;
  }
}
