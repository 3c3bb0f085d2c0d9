import { LRUCache } from 'lru-cache';
import pLimit from 'p-limit';
import { atMost, coalesced, ignore } from '../../../p2p/async.ts';
import type { Ring } from '../../../p2p/ring.ts';
import { inGroups, sum } from '../../base/runs.ts';
import { MiB } from '../../base/sizes.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import type { Contents } from '../../catalog/contents.ts';
import { isPrivate } from '../../catalog/ids.ts';
import type { Seal } from '../../catalog/seals.ts';
import type { Store } from '../../store/store.ts';
import type { Metadata } from './metadata.ts';
import { gatherDocuments, listDocuments, MOST_LISTED_DOCUMENTS, MOST_ROOTS } from './protocol.ts';
import { type Root, rootsOf, rootsOver } from './roots.ts';

/** A few cached chunks of a huge dataset are not worth all of its list of files. */
const ALWAYS_WORTH_BYTES = 8 * MiB;
const SETTLE_MS = 50;
const RETRY_MS = 60_000;
const DOCUMENTS_AT_ONCE = 4;
const MOST_NOTED_DATASETS = 20_000;

/** `absent`: no member that is online has it all. `failed`: one may have, and it could not be fetched or stored. */
type Outcome = 'whole' | 'too-large' | 'absent' | 'failed';

interface Parts {
  ring: Pick<Ring, 'clock' | 'nearest' | 'peerId' | 'presence' | 'rpc'>;
  catalog: Catalog;
  metadata: Metadata;
  store: Store;
}

/**
 * Makes metadata as safe as its data: a donor that holds a chunk also holds the documents of every version that uses it.
 * It takes a dataset's documents as they are listed, and opens none but recipes.
 */
export class Gatherer {
  readonly #parts: Parts;
  /** By dataset: the roots that were here when all of its documents were last gathered. */
  readonly #gathered = new LRUCache<string, Set<string>>({ max: MOST_NOTED_DATASETS });
  /** By dataset: whether to take it as whole if its roots are here, as at a start. */
  readonly #due = new Map<string, boolean>();
  readonly #unfinished = new Map<string, Outcome>();
  readonly #workSoon: () => void;
  readonly #retryLater: () => void;
  #online: string[] = [];

  constructor(parts: Parts) {
    this.#parts = parts;
    const { ring, catalog, store, metadata } = parts;
    const inTurn = pLimit(1);
    this.#workSoon = coalesced(ring.clock, SETTLE_MS, () => void inTurn(() => this.#work()).catch(ignore));
    this.#retryLater = coalesced(ring.clock, RETRY_MS, () => this.#retry('failed'));
    ring.rpc.serve(listDocuments, ({ dataset, after }) => ({
      ...metadata.known.documentsAfter(dataset, after, MOST_LISTED_DOCUMENTS),
      isReplica: this.#isReplicaOf(dataset),
    }));
    ring.rpc.serve(gatherDocuments, ({ lenders, roots }, { peerId }) => this.#serve(lenders, roots, peerId));
    const reviewAll = () => this.#review(store.shelf?.parts.keys() ?? [], true);
    catalog.events.on('changed', (datasets) => (datasets.length > 0 ? this.#review(datasets) : reviewAll()));
    store.events.on('moved', reviewAll).on('began', (dataset) => this.#review([dataset]));
    ring.presence.events.on('changed', () => {
      const online = ring.presence.online();
      if (online !== this.#online) this.#retry('absent', 'failed');
      this.#online = online;
    });
  }

  /** Has these members gather what a version needs, if they hold chunks of it. Returns those that have it all in time. */
  async ask(members: string[], contents: Contents, limitMs: number, fresh?: Seal[]): Promise<string[]> {
    const { ring, catalog } = this.#parts;
    if (isPrivate(contents.dataset)) return [ring.peerId];
    const groups = [...inGroups(rootsOf(catalog, contents, fresh), MOST_ROOTS)];
    const askOne = async (member: string) => {
      const calls = groups.map((roots) =>
        ring.rpc.call(member, gatherDocuments, { lenders: contents.datasets, roots }),
      );
      const replies = await atMost(ring.clock, limitMs, Promise.all(calls).catch(ignore));
      return replies?.every(Boolean) ? [member] : [];
    };
    return (await Promise.all(members.map(askOne))).flat();
  }

  /** Fetches what is lacking here of the versions that use a dataset's chunks. It is durable once this resolves. */
  async gatherFor(lender: string, { hint, mostBytes }: { hint?: string; mostBytes?: number } = {}): Promise<Outcome> {
    const roots = await rootsOver(this.#parts, lender);
    const outcome = await this.#gather(roots, mostBytes ?? this.#worthOf([lender]), hint);
    await this.#parts.metadata.known.syncMeanwhile();
    return outcome;
  }

  async #serve(lenders: string[], roots: Root[], caller: string): Promise<boolean> {
    const { store, metadata } = this.#parts;
    const held = lenders.filter((lender) => store.partOf(lender));
    const isWhole =
      held.length > 0
        ? (await this.#gather(roots, this.#worthOf(held), caller)) === 'whole'
        : roots.every(([dataset, id]) => this.#isReplicaOf(dataset) && metadata.known.hasDocument(dataset, id));
    if (isWhole) await metadata.known.syncMeanwhile();
    return isWhole;
  }

  #review(datasets: Iterable<string>, trustsRoots = false): void {
    for (const dataset of datasets) {
      if (isPrivate(dataset) || !this.#parts.store.partOf(dataset)) continue;
      this.#due.set(dataset, trustsRoots && (this.#due.get(dataset) ?? true));
      this.#workSoon();
    }
  }

  #retry(...outcomes: Outcome[]): void {
    const again = [...this.#unfinished].flatMap(([dataset, outcome]) => (outcomes.includes(outcome) ? [dataset] : []));
    for (const dataset of again) this.#unfinished.delete(dataset);
    this.#review(again);
  }

  async #work(): Promise<void> {
    const { ring, metadata } = this.#parts;
    for (const [lender, trustsRoots] of this.#due) {
      this.#due.delete(lender);
      const roots = await rootsOver(this.#parts, lender);
      const isWhole = trustsRoots && roots.every((root) => metadata.known.hasDocument(...root));
      const outcome = isWhole ? 'whole' : await this.#gather(roots, this.#worthOf([lender]));
      if (outcome === 'absent' || outcome === 'failed') this.#unfinished.set(lender, outcome);
      if (outcome === 'failed') this.#retryLater();
      await ring.clock.breathe();
    }
    // Its chunks outlive a power cut, and so must these.
    await metadata.known.syncMeanwhile();
  }

  /** The most that one dataset's documents may take here, outside the donation, for the sake of these chunks. */
  #worthOf(lenders: string[]): number {
    const { store } = this.#parts;
    const bytesOf = (lender: string) => {
      const { home = 0, kept = 0, local = 0 } = store.partOf(lender) ?? {};
      return kept > 0 || (home > 0 && store.isIrreplaceable(lender)) ? Infinity : home + local;
    };
    return Math.max(ALWAYS_WORTH_BYTES, sum(lenders, bytesOf));
  }

  /** The worst outcome of any of the roots' datasets. */
  async #gather(roots: Root[], mostBytes: number, hint?: string): Promise<Outcome> {
    const outcomes = new Set<Outcome>();
    for (const [dataset, own] of Map.groupBy(roots, ([dataset]) => dataset)) {
      outcomes.add(await this.#gatherDataset(dataset, new Set(own.map(([, id]) => id)), mostBytes, hint));
    }
    return (['failed', 'absent', 'too-large'] as const).find((each) => outcomes.has(each)) ?? 'whole';
  }

  /** A member that has merely read may have a root without its pages, so only a replica's list is taken as complete. */
  async #gatherDataset(dataset: string, roots: Set<string>, mostBytes: number, hint?: string): Promise<Outcome> {
    const { ring, metadata } = this.#parts;
    const hasRoots = () => roots.values().every((id) => metadata.known.hasDocument(dataset, id));
    const before = this.#gathered.get(dataset) ?? new Set();
    if (hasRoots() && (roots.isSubsetOf(before) || this.#isReplicaOf(dataset))) return 'whole';
    const peers = new Set([hint ?? ring.peerId, ...ring.nearest(dataset), ...ring.presence.online()]);
    peers.delete(ring.peerId);
    let [hasFailed, hasReplicasList] = [false, false];
    for (const peer of peers) {
      const taken = await this.#takeFrom(peer, dataset, roots, this.#isReplicaOf(dataset) ? Infinity : mostBytes);
      if (taken === 'too-large') return taken;
      hasFailed ||= taken === 'failed';
      hasReplicasList ||= taken === 'from-replica';
      if (hasReplicasList && hasRoots()) break;
    }
    if (hasFailed && !(hasReplicasList && hasRoots())) return 'failed';
    if (!hasRoots()) return 'absent';
    this.#gathered.set(dataset, roots.union(before));
    return 'whole';
  }

  /** Roots come last, so that a member that is stopped half way knows at its next start that it has more to fetch. */
  async #takeFrom(peer: string, dataset: string, roots: Set<string>, mostBytes: number) {
    const { ring, metadata } = this.#parts;
    const obtainAll = (ids: string[]) => {
      const limit = pLimit(DOCUMENTS_AT_ONCE);
      const lacking = ids.filter((id) => !metadata.known.hasDocument(dataset, id));
      return limit.map(lacking, (id) => metadata.obtain(dataset, id, peer)).finally(() => limit.clearQueue());
    };
    const listedRoots: string[] = [];
    try {
      for (let after: string | undefined; ; ) {
        const { ids, bytes, isReplica } = await ring.rpc.call(peer, listDocuments, { dataset, after });
        if (bytes > mostBytes) return 'too-large';
        listedRoots.push(...ids.filter((id) => roots.has(id)));
        await obtainAll(ids.filter((id) => !roots.has(id)));
        after = ids.at(-1);
        if (ids.length === MOST_LISTED_DOCUMENTS) continue;
        await obtainAll(listedRoots);
        return isReplica ? 'from-replica' : 'from-other';
      }
    } catch {
      return 'failed';
    }
  }

  #isReplicaOf(dataset: string): boolean {
    return this.#parts.metadata.known.replicas(dataset) !== undefined;
  }
}
