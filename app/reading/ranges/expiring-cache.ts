import { LRUCache } from 'lru-cache';
import { coalesced } from '../../../p2p/async.ts';
import type { Clock } from '../../../p2p/ports.ts';

const SWEEP_EVERY_MS = 1000;

type Options<Value> = LRUCache.OptionsBase<string, Value, unknown> & { max: number; ttl: number };

/** An LRU cache whose entries age by the clock that it is given. Left alone, `lru-cache` uses the real one. */
export class ExpiringCache<Value extends {}> extends LRUCache<string, Value> {
  readonly #sweepSoon: (() => void) | undefined;

  constructor(clock: Clock, { ttlAutopurge, ...options }: Options<Value>) {
    // The library takes a time of 0 for none, and a virtual clock may start there.
    super({ ...options, perf: { now: () => clock.monotonic() + 1 }, ttlResolution: 0 });
    const sweep = () => {
      this.purgeStale();
      if (this.size > 0) this.#sweepSoon?.();
    };
    this.#sweepSoon = ttlAutopurge ? coalesced(clock, SWEEP_EVERY_MS, sweep) : undefined;
  }

  override set(key: string, value: Value | undefined): this {
    this.#sweepSoon?.();
    return super.set(key, value);
  }
}
