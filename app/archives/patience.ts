import type { Clock, Timer } from '../../p2p/ports.ts';
import { formatDuration } from '../base/sizes.ts';
import { cancelled, networkFailure, Transient, type Trouble } from './failures.ts';
import type { Access } from './source.ts';

export interface Timing {
  /** Doubles with each failure in a row. */
  firstRetryMs: number;
  /** The longest silence from an archive that is being waited for. */
  stallMs: number;
  /** A read that took this long ends by asking whether the file was rewritten under it. */
  recheckAfterMs: number;
}

/** How long to wait, and by which clock. */
export interface Patience extends Timing {
  clock: Clock;
}

export const DEFAULT_TIMING: Timing = { firstRetryMs: 200, stallMs: 30_000, recheckAfterMs: 1000 };

const RETRIES: Record<Trouble, number> = { down: 4, flaky: 5, stalled: 2, busy: 10 };
const LONGEST_BACK_OFF_MS = 30_000;
const LONGEST_RETRY_AFTER_MS = 15 * 60_000;

async function pause(clock: Clock, milliseconds: number, reason: string, access: Access): Promise<void> {
  access.onWait?.(`${reason}; trying again in ${formatDuration(milliseconds / 1000)}`);
  await clock.sleep(milliseconds, { signal: access.signal }).catch(() => {
    throw cancelled();
  });
}

/** Counts failures in a row, and waits longer after each. */
export class BackOff {
  readonly #patience: Patience;
  #failures = 0;

  constructor(patience: Patience) {
    this.#patience = patience;
  }

  reset(): void {
    this.#failures = 0;
  }

  /** Returns when it is time for another attempt, or throws `error`. */
  async after(error: unknown, access: Access): Promise<void> {
    if (!(error instanceof Transient) || this.#failures >= RETRIES[error.trouble]) throw error;
    const asked = error.retryAfterMs ?? 0;
    if (asked > LONGEST_RETRY_AFTER_MS) {
      throw new Transient('busy', `${error.reason}, and asks for a wait of ${formatDuration(asked / 1000)}`);
    }
    const backOff = Math.min(this.#patience.firstRetryMs * 2 ** this.#failures++, LONGEST_BACK_OFF_MS);
    await pause(this.#patience.clock, Math.max(asked, backOff), error.reason, access);
  }
}

/** One try at an archive. Its clock runs only while the archive is waited for, so a slow reader is no stall. */
export class Attempt {
  readonly access: Access;
  readonly #outer: AbortSignal;
  readonly #host: string;
  readonly #abort = new AbortController();
  readonly #clock: Clock;
  readonly #timer: Timer;
  readonly #onCancel = () => this.#fail(cancelled());
  #reject: ((error: Error) => void) | undefined;

  constructor(host: string, { clock, stallMs }: Patience, access: Access) {
    if (access.signal.aborted) throw cancelled();
    this.#host = host;
    this.#outer = access.signal;
    this.#outer.addEventListener('abort', this.#onCancel);
    this.#clock = clock;
    this.#timer = clock.setTimeout(() => {
      if (this.#reject === undefined) return;
      this.#fail(new Transient('stalled', `The archive ${host} sent nothing for ${formatDuration(stallMs / 1000)}`));
    }, stallMs);
    this.access = { ...access, signal: this.#abort.signal, onAlive: () => this.#timer.refresh() };
  }

  async watch<T>(work: Promise<T>): Promise<T> {
    this.#timer.refresh();
    try {
      return await new Promise<T>((resolve, reject) => {
        this.#reject = reject;
        work.then(resolve, reject);
        if (this.#abort.signal.aborted) reject(this.#abort.signal.reason);
      });
    } catch (error) {
      throw networkFailure(error, this.#host);
    } finally {
      this.#reject = undefined;
    }
  }

  end(): void {
    this.#clock.clear(this.#timer);
    this.#outer.removeEventListener('abort', this.#onCancel);
  }

  #fail(error: Error): void {
    this.#reject?.(error);
    this.#abort.abort(error);
  }
}

export async function attemptOnce<T>(host: string, patience: Patience, access: Access, work: Work<T>): Promise<T> {
  const attempt = new Attempt(host, patience, access);
  try {
    return await attempt.watch(work(attempt.access));
  } finally {
    attempt.end();
  }
}

type Work<T> = (access: Access) => Promise<T>;

export async function withRetries<T>(host: string, patience: Patience, access: Access, work: Work<T>): Promise<T> {
  const backOff = new BackOff(patience);
  for (;;) {
    try {
      return await attemptOnce(host, patience, access, work);
    } catch (error) {
      await backOff.after(error, access);
    }
  }
}
