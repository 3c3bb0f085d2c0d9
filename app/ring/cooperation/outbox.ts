import { ignore } from '../../../p2p/async.ts';
import type { Clock } from '../../../p2p/ports.ts';
import { mergeFacts } from '../../store/eviction/facts.ts';
import { type CacheEvent, MOST_COALESCED_READS, MOST_EVENTS } from './protocol.ts';

export const COALESCE_MS = 200;

const priorityOf = ({ trimmed, reads }: CacheEvent) => (trimmed ? 2 : reads ? 1 : 0);

/**
 * C2P's aggregation and filter. A quiet peer is told at once, as its admission test may be about to depend on it;
 * after that it gets one message every 200 ms, with one event for each dataset, and the least useful are dropped.
 */
export class Outbox {
  readonly #clock: Clock;
  readonly #send: (peerId: string, events: CacheEvent[]) => Promise<unknown>;
  readonly #waiting = new Map<string, Map<string, CacheEvent>>();

  constructor(clock: Clock, send: (peerId: string, events: CacheEvent[]) => Promise<unknown>) {
    this.#clock = clock;
    this.#send = send;
  }

  post(peers: Iterable<string>, event: CacheEvent): void {
    for (const peerId of peers) {
      const waiting = this.#waiting.get(peerId);
      if (waiting === undefined) void this.#deliver(peerId, new Map([[event.dataset, event]]));
      else if (waiting.has(event.dataset) || makeRoom(waiting, event)) {
        waiting.set(event.dataset, coalesce(waiting.get(event.dataset), event));
      }
    }
  }

  async #deliver(peerId: string, waiting: Map<string, CacheEvent>): Promise<void> {
    this.#waiting.set(peerId, waiting);
    while (waiting.size > 0) {
      const events = [...waiting.values()];
      waiting.clear();
      await Promise.all([this.#send(peerId, events).catch(ignore), this.#clock.sleep(COALESCE_MS, { ref: false })]);
    }
    this.#waiting.delete(peerId);
  }
}

function makeRoom(waiting: Map<string, CacheEvent>, event: CacheEvent): boolean {
  if (waiting.size < MOST_EVENTS) return true;
  const least = waiting.values().reduce((a, b) => (priorityOf(b) < priorityOf(a) ? b : a));
  return priorityOf(least) < priorityOf(event) && waiting.delete(least.dataset);
}

function coalesce(older: CacheEvent | undefined, newer: CacheEvent): CacheEvent {
  if (older === undefined) return newer;
  return {
    dataset: newer.dataset,
    reads: Math.min(MOST_COALESCED_READS, (older.reads ?? 0) + (newer.reads ?? 0)),
    readFrom: newer.readFrom ?? older.readFrom,
    facts: newer.facts ? mergeFacts(older.facts, newer.facts) : older.facts,
    // A read patches what was trimmed before it.
    trimmed: newer.trimmed ?? (newer.reads ? undefined : older.trimmed),
  };
}
