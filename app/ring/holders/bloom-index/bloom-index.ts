import { atMost, ignore, SingleFlight } from '../../../../p2p/async.ts';
import type { Clock } from '../../../../p2p/ports.ts';
import type { Ring } from '../../../../p2p/ring.ts';
import { procedure } from '../../../../p2p/wire/procedure.ts';
import type { Machine } from '../../../base/machine.ts';
import { isPrivate, randomId } from '../../../catalog/ids.ts';
import type { Store } from '../../../store/store.ts';
import { hashKey } from './bloom.ts';
import { Summary, SummaryCopy, summaryPosition, summaryUpdate } from './summary.ts';

/** A donor that takes longer is answered for by what it said last. */
const REFRESH_LIMIT_MS = 500;

const summarySince = procedure({ name: 'dimm.since/1', request: summaryPosition.nullable(), reply: summaryUpdate });

type RingView = Pick<Ring, 'donors' | 'members' | 'rpc'>;

/** DiSK's DIMM: which donors hold something of which datasets, from a filter that each of them keeps. */
export class BloomIndex {
  readonly own: Summary;
  readonly #clock: Clock;
  readonly #ring: RingView;
  readonly #copies = new Map<string, { copy: SummaryCopy; refreshedAt: number }>();
  readonly #refreshing = new SingleFlight<void>();

  constructor({ clock, random }: Pick<Machine, 'clock' | 'random'>, ring: RingView) {
    this.#clock = clock;
    this.#ring = ring;
    this.own = new Summary(() => randomId(random));
    ring.rpc.serve(summarySince, (position) => this.own.since(position ?? undefined));
  }

  /** Keeps this member's own filter in step with its store. */
  follow(store: Store): void {
    const note = (dataset: string) => isPrivate(dataset) || this.own.set(dataset, store.partOf(dataset) !== undefined);
    store.events.on('moved', () => {
      this.own.clear();
      for (const dataset of store.shelf?.parts.keys() ?? []) note(dataset);
      store.shelf?.events.on('changed', note);
    });
  }

  /** Fetches the deltas that are due, and returns a way to ask who seems to hold a dataset, among the online donors. */
  async open(mostAgeMs: number): Promise<(dataset: string) => string[]> {
    const donors = this.#ring.donors();
    for (const peerId of this.#copies.keys()) if (!this.#ring.members.has(peerId)) this.#copies.delete(peerId);
    await atMost(this.#clock, REFRESH_LIMIT_MS, Promise.all(donors.map((donor) => this.#refresh(donor, mostAgeMs))));
    const copies = donors.map((donor) => this.#copies.get(donor)?.copy);
    return (dataset) => {
      const hash = hashKey(dataset);
      return donors.filter((_, at) => copies[at]?.filter.mayHave(hash));
    };
  }

  async #refresh(donor: string, mostAgeMs: number): Promise<void> {
    const known = this.#copies.get(donor) ?? { copy: new SummaryCopy(), refreshedAt: 0 };
    this.#copies.set(donor, known);
    if (this.#clock.now() - known.refreshedAt < mostAgeMs) return;
    await this.#refreshing.run(donor, async () => {
      const update = await this.#ring.rpc.call(donor, summarySince, known.copy.position ?? null).catch(ignore);
      if (update) known.copy.apply(update);
      known.refreshedAt = this.#clock.now();
    });
  }
}
