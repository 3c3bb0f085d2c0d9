import type { Clock, Timer } from '../../../p2p/ports.ts';
import type { Lease } from './lease-folder.ts';

/** Timers stand still while the machine sleeps, so the clock is consulted at least this often. */
const LONGEST_WAIT_MS = 10 * 60_000;

interface Parts {
  clock: Clock;
  leases: ReadonlyMap<string, Lease>;
  end(isDoomed: (lease: Lease) => boolean): Promise<unknown>;
  report(error: unknown): void;
}

/** Ends each lease when its time is up. */
export class LeaseExpiry {
  readonly #parts: Parts;
  #timer: Timer | undefined;
  #isClosed = false;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Call whenever a lease's terms have changed. */
  watch(): void {
    const { clock, leases, end, report } = this.#parts;
    clock.clear(this.#timer);
    const nextAt = leases
      .values()
      .reduce((soonest, { expiresAt }) => Math.min(soonest, expiresAt || Infinity), Infinity);
    if (this.#isClosed || nextAt === Infinity) return;
    const expire = async () => {
      await end(({ expiresAt }) => expiresAt <= clock.now());
      this.watch();
    };
    const retryLater = (error: unknown) => {
      report(error);
      this.#timer = clock.setTimeout(() => this.watch(), LONGEST_WAIT_MS).unref();
    };
    const waitMs = Math.min(LONGEST_WAIT_MS, Math.max(0, nextAt - clock.now()));
    this.#timer = clock.setTimeout(() => expire().catch(retryLater), waitMs).unref();
  }

  close(): void {
    this.#isClosed = true;
    this.#parts.clock.clear(this.#timer);
  }
}
