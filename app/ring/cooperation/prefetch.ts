import { ignore } from '../../../p2p/async.ts';
import type { Clock } from '../../../p2p/ports.ts';
import type { Store } from '../../store/store.ts';

const CHUNKS_AHEAD = 16;
const MOST_AT_ONCE = 2;
/** What was read or written this recently is still in the operating system's cache. */
const WARM_MS = 60_000;

/** C2P's prefetch: a donor that hears of a read brings its own next chunks from disk into memory, before it is asked. */
export class Prefetcher {
  bytes = 0;
  readonly #clock: Clock;
  readonly #store: Store;
  readonly #isWilling: () => boolean;
  readonly #startedAt: number;
  readonly #underWay = new Set<string>();

  constructor(clock: Clock, store: Store, isWilling: () => boolean) {
    this.#clock = clock;
    this.#startedAt = this.#clock.now();
    this.#store = store;
    this.#isWilling = isWilling;
  }

  readAhead(dataset: string, position: number): void {
    const usedAt = this.#store.partOf(dataset)?.usedAt;
    const isCold = usedAt !== undefined && usedAt < Math.max(this.#startedAt, this.#clock.now() - WARM_MS);
    if (!isCold || !this.#isWilling() || this.#underWay.has(dataset) || this.#underWay.size >= MOST_AT_ONCE) return;
    this.#underWay.add(dataset);
    this.#read(dataset, position)
      .catch(ignore)
      .finally(() => this.#underWay.delete(dataset));
  }

  async #read(dataset: string, position: number): Promise<void> {
    for (const chunk of this.#store.shelf?.from(dataset, position, CHUNKS_AHEAD) ?? []) {
      const bytes = await this.#store.shelf?.read(chunk);
      this.bytes += bytes?.length ?? 0;
    }
  }
}
