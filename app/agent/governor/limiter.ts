import type { Clock, Timer } from '../../../p2p/ports.ts';
import { TokenBucket } from './token-bucket.ts';

/** Waking more often would cost processor time and smooth nothing. */
const SHORTEST_WAIT_MS = 10;
/** While the owner's traffic waits, donating still gets one turn in this many, so that it never stalls. */
const DONATED_TURN = 8;

export type Whose = 'own' | 'donated';

interface Waiter {
  bytes: number;
  pass(): void;
}

/** Makes bytes wait their turn at a bucket, the owner's first. Each stream has one piece waiting, which bounds it. */
export class Limiter {
  readonly #clock: Clock;
  readonly #bucket = new TokenBucket();
  readonly #waiting: Record<Whose, Waiter[]> = { own: [], donated: [] };
  readonly #onPassed: (bytes: number) => void;
  #timer: Timer | undefined;
  #turns = 0;
  #heldAt = Number.NEGATIVE_INFINITY;

  constructor(clock: Clock, onPassed: (bytes: number) => void = () => {}) {
    this.#clock = clock;
    this.#onPassed = onPassed;
  }

  get rate(): number | null {
    return this.#bucket.rate;
  }

  set rate(rate: number | null) {
    if (rate === this.rate) return;
    // These pieces were cut for the old rate, and could take minutes at the new one.
    for (const { bytes, pass } of Object.values(this.#waiting).flatMap((waiters) => waiters.splice(0))) {
      this.#onPassed(bytes);
      pass();
    }
    this.#bucket.setRate(rate, this.#clock.monotonic());
    this.#release();
  }

  get sliceBytes(): number {
    return this.#bucket.sliceBytes;
  }

  hasHeldWithin(milliseconds: number): boolean {
    return this.rate !== null && (this.#timer !== undefined || this.#clock.monotonic() - this.#heldAt < milliseconds);
  }

  count(bytes: number): void {
    this.#bucket.force(bytes);
    this.#onPassed(bytes);
  }

  take(bytes: number, whose: Whose): Promise<void> | undefined {
    if (this.rate === null || (this.#timer === undefined && this.#bucket.waitMs(this.#clock.monotonic()) === 0)) {
      return void this.#pass(bytes);
    }
    return new Promise((pass) => {
      this.#waiting[whose].push({ bytes, pass });
      if (this.#timer === undefined) this.#release();
    });
  }

  #pass(bytes: number): void {
    this.#bucket.spend(bytes);
    this.#onPassed(bytes);
  }

  #release(): void {
    const { own, donated } = this.#waiting;
    this.#clock.clear(this.#timer);
    this.#timer = undefined;
    while (own.length + donated.length > 0) {
      this.#heldAt = this.#clock.monotonic();
      const waitMs = this.#bucket.waitMs(this.#heldAt);
      if (waitMs > 0) {
        this.#timer = this.#clock.setTimeout(() => this.#release(), Math.max(SHORTEST_WAIT_MS, waitMs));
        return;
      }
      const isDonatedTurn = own.length === 0 || (donated.length > 0 && ++this.#turns % DONATED_TURN === 0);
      const waiter = (isDonatedTurn ? donated : own).shift() as Waiter;
      this.#pass(waiter.bytes);
      waiter.pass();
    }
  }
}
