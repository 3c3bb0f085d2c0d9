import { Changes, ignore } from '../../p2p/async.ts';

/** Runs `work` on up to `ahead()` items at once, starting `step` of them together, and yields the results in order. */
export async function* inOrder<T, R>(items: Iterable<T>, ahead: () => number, work: (item: T) => Promise<R>, step = 1) {
  const running: Promise<R>[] = [];
  for (const item of items) {
    const result = work(item);
    result.catch(ignore);
    running.push(result);
    if (running.length < ahead()) continue;
    while (running.length > Math.max(ahead() >> 1, ahead() - step)) yield await (running.shift() as Promise<R>);
  }
  while (running.length > 0) yield await (running.shift() as Promise<R>);
}

/** Has up to `count` items made while the one before them is being used. */
export async function* madeAhead<T>(items: AsyncGenerator<T>, count: number): AsyncGenerator<T> {
  const next = () => {
    const coming = items.next();
    coming.catch(ignore);
    return coming;
  };
  try {
    for (const coming = Array.from({ length: count }, next); ; ) {
      const { value, done } = await (coming.shift() as ReturnType<typeof next>);
      if (done) return;
      coming.push(next());
      yield value;
    }
  } finally {
    // Not waited for: it takes its turn after the items that are on their way.
    items.return(undefined).catch(ignore);
  }
}

/** Collects items from callbacks for one consumer, who takes them in batches. Its producers bound it. */
export class Mailbox<T> {
  readonly #changes = new Changes();
  #items: T[] = [];
  #ending: { error?: unknown } | undefined;

  get length(): number {
    return this.#items.length;
  }

  push(item: T): void {
    if (this.#items.push(item) === 1) this.#changes.notify();
  }

  end(error?: unknown): void {
    this.#ending ??= { error };
    this.#changes.notify();
  }

  async *batches(signal?: AbortSignal): AsyncGenerator<T[]> {
    for (;;) {
      await this.#changes.until(() => this.#items.length > 0 || this.#ending !== undefined, signal);
      const items = this.#items;
      this.#items = [];
      if (items.length > 0) yield items;
      else if (this.#ending?.error) throw this.#ending.error;
      else return;
    }
  }
}

export interface Held<T> {
  value: T;
  release(): void;
}

export interface HeldFeed<T> extends Held<T> {
  /** Whether the feed answered a second time before it ended. */
  hasMore: Promise<boolean>;
}

/** Takes a feed's first answer and keeps the feed open, as a lease, until it is released or `signal` aborts. */
export async function hold<T>(
  open: (signal: AbortSignal) => AsyncGenerator<T>,
  signal: AbortSignal,
): Promise<HeldFeed<T>> {
  const ending = new AbortController();
  const feed = open(AbortSignal.any([signal, ending.signal]));
  const { value, done } = await feed.next();
  if (done) throw new Error('The lease ended before it began');
  const more = Promise.withResolvers<boolean>();
  // A feed notices its end only while its next answer is awaited.
  const listen = async () => {
    for await (const _ of feed) more.resolve(true);
  };
  void listen()
    .catch(ignore)
    .then(() => more.resolve(false));
  return { value, hasMore: more.promise, release: () => ending.abort() };
}
