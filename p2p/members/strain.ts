import type { Clock } from '../ports.ts';

const MOST_UTILIZATION = 0.5;

type Reading = Record<'at' | 'busyMs', number>;

/** Whether this process has lately had more to do than it could keep up with. Its deadlines then pass through its own fault. */
export class Strain {
  readonly #clock: Clock;
  #before: Reading;
  #last: Reading;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#before = this.#read();
    this.#last = this.#before;
  }

  /** Since the tick before last. */
  get isHigh(): boolean {
    const { at, busyMs } = this.#read();
    return busyMs - this.#before.busyMs > MOST_UTILIZATION * (at - this.#before.at);
  }

  tick(): void {
    [this.#before, this.#last] = [this.#last, this.#read()];
  }

  #read(): Reading {
    return { at: this.#clock.monotonic(), busyMs: this.#clock.busyMs() };
  }
}
