import type { Clock, Timer } from './ports.ts';

/** Settles as `promise` does, or rejects as soon as `signal` aborts. */
export function abortable<T>(promise: Promise<T>, signal?: AbortSignal): Promise<T> {
  if (signal === undefined) return promise;
  return new Promise((resolve, reject) => {
    const abort = () => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort, { once: true });
    promise.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}

/** Waits for `work`, but no longer than `limitMs`. The work itself goes on. */
export async function atMost<T>(clock: Clock, limitMs: number, work: Promise<T>): Promise<T | undefined> {
  const { promise: late, resolve } = Promise.withResolvers<undefined>();
  const timer = clock.setTimeout(() => resolve(undefined), limitMs);
  try {
    return await Promise.race([work, late]);
  } finally {
    clock.clear(timer);
  }
}

/** The results of the attempts that succeeded. */
export async function successes<T>(attempts: Promise<T>[]): Promise<T[]> {
  return (await Promise.allSettled(attempts)).flatMap((each) => (each.status === 'fulfilled' ? [each.value] : []));
}

/** Wakes everyone who waits for the next change. */
export class Changes {
  #next = Promise.withResolvers<void>();

  notify(): void {
    this.#next.resolve();
    this.#next = Promise.withResolvers();
  }

  next(signal?: AbortSignal): Promise<void> {
    return abortable(this.#next.promise, signal);
  }

  async until(isMet: () => boolean, signal?: AbortSignal): Promise<void> {
    while (!isMet()) await this.next(signal);
  }
}

/** Lets concurrent callers with the same key share one run of the work. */
export class SingleFlight<T> {
  readonly #running = new Map<string, Promise<T>>();

  run(key: string, work: () => Promise<T>): Promise<T> {
    const running = this.#running.get(key) ?? work().finally(() => this.#running.delete(key));
    this.#running.set(key, running);
    return running;
  }
}

/** Runs `work` once, `delayMs` after the first of a burst of requests. */
export function coalesced(clock: Clock, delayMs: number, work: () => void): () => void {
  let timer: Timer | undefined;
  return () => {
    if (timer) return;
    timer = clock
      .setTimeout(() => {
        timer = undefined;
        work();
      }, delayMs)
      .unref();
  };
}

export function untilAborted(signal: AbortSignal): Promise<void> {
  if (signal.aborted) return Promise.resolve();
  return new Promise((resolve) => signal.addEventListener('abort', () => resolve(), { once: true }));
}

/** For failures that a later attempt, or the caller's own error, already covers. */
export function ignore(): undefined {
  return undefined;
}
