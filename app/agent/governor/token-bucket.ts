const SLICE_SECONDS = 0.1;
const SMALLEST_SLICE_BYTES = 1000;
/** What may be saved up: enough for a flow to make up for a hiccup, and little for one that is starting. */
const BURST_SECONDS = { flowing: 0.3, starting: 0.05 };
const QUIET_MS = 500;
/** Bytes that never wait run up no more debt than this, so that they cannot stall those that do. */
const MOST_FORCED_DEBT_SECONDS = 1;

/** A token bucket that may go into debt, so that a piece of any size can pass. Times are in milliseconds. */
export class TokenBucket {
  #rate: number | null = null;
  #balance = 0;
  #at = 0;
  #spentAt = Number.NEGATIVE_INFINITY;

  /** Bytes a second, or null for no limit. */
  get rate(): number | null {
    return this.#rate;
  }

  get sliceBytes(): number {
    return Math.max(SMALLEST_SLICE_BYTES, Math.floor((this.#rate ?? Number.POSITIVE_INFINITY) * SLICE_SECONDS));
  }

  /** Debt from the old rate is forgiven, so that a change takes hold at once. */
  setRate(rate: number | null, now: number): void {
    [this.#rate, this.#balance, this.#at] = [rate, 0, now];
  }

  /** How long until the next piece may pass. */
  waitMs(now: number): number {
    if (this.#rate === null) return 0;
    const most = this.#rate * BURST_SECONDS[now - this.#spentAt > QUIET_MS ? 'starting' : 'flowing'];
    this.#balance = Math.min(most, this.#balance + (this.#rate * (now - this.#at)) / 1000);
    this.#at = now;
    return Math.max(0, (-1000 * this.#balance) / this.#rate);
  }

  spend(bytes: number): void {
    this.#balance -= bytes;
    this.#spentAt = this.#at;
  }

  force(bytes: number): void {
    this.#balance -= Math.min(bytes, Math.max(0, this.#balance + (this.#rate ?? 0) * MOST_FORCED_DEBT_SECONDS));
  }
}
