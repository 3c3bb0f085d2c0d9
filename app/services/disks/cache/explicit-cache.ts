import { copyOf } from '../../../../p2p/memory.ts';
import type { Clock } from '../../../../p2p/ports.ts';
import type { EvictionPolicy } from '../../../store/eviction/policies/policy.ts';
import type { Location } from '../table/sector-table.ts';

/** Decoded sectors, in the owner's memory only. An entry is one version of a sector, so it is never stale. */
export class ExplicitCache {
  /** In sectors. */
  readonly capacity: number;
  readonly #clock: Clock;
  readonly #policy: EvictionPolicy;
  readonly #sectorBytes: number;
  readonly #sectors = new Map<string, { location: Location; bytes: Uint8Array }>();

  constructor(clock: Clock, policy: EvictionPolicy, capacityBytes: number, sectorBytes: number) {
    this.#clock = clock;
    this.#policy = policy;
    this.#sectorBytes = sectorBytes;
    this.capacity = Math.floor(capacityBytes / sectorBytes);
  }

  holds(sector: number, location: Location): boolean {
    return this.#sectors.get(String(sector))?.location === location;
  }

  /** The bytes are valid until the next offer. */
  request(sector: number, location: Location): Uint8Array | undefined {
    if (this.capacity === 0) return undefined;
    this.#policy.requested(this.#entry(sector), this.#clock.now());
    return this.holds(sector, location) ? this.#sectors.get(String(sector))?.bytes : undefined;
  }

  /** Keeps a copy, if the policy admits it. */
  offer(sector: number, location: Location, bytes: Uint8Array): void {
    const entry = this.#entry(sector);
    const now = this.#clock.now();
    let room = this.#sectors.get(entry.id)?.bytes;
    if (room === undefined) {
      if (this.#sectors.size >= this.capacity) {
        const admitted = this.capacity > 0 && this.#policy.admits(entry, entry.bytes, now);
        const victim = admitted ? this.#policy.victim(() => false, now) : undefined;
        if (victim === undefined) return;
        room = this.#sectors.get(victim)?.bytes;
        this.#sectors.delete(victim);
        this.#policy.removed(victim, now);
      }
      this.#policy.stored(entry, now);
    }
    room?.set(bytes);
    this.#sectors.set(entry.id, { location, bytes: room ?? copyOf(bytes) });
  }

  // Every sector costs about the same to fetch again.
  #entry(sector: number) {
    return { id: String(sector), bytes: this.#sectorBytes, costSeconds: 0.001 };
  }
}
