import { ignore } from '../../../p2p/async.ts';
import type { Ring } from '../../../p2p/ring.ts';
import { inGroups } from '../../base/runs.ts';
import { isPrivate } from '../../catalog/ids.ts';
import type { IndexTable } from './index-table.ts';
import { bucketOf, type Entry, findEntries, type Hit, MOST_HITS, MOST_KEYS, putEntries } from './protocol.ts';

/** How many members keep each key. */
const REPLICAS = 3;

type RingView = Pick<Ring, 'clock' | 'nearest' | 'peerId' | 'rpc'>;

/**
 * Finds files by address or checksum, whatever dataset asked for them. Its entries are hints, which whoever uses them
 * checks against a manifest. Those of private datasets stay in this member's table, and are told to nobody.
 */
export class FileIndex {
  readonly table: IndexTable;
  /** Enters what has only just come to this member's disk. */
  completeOwn = async (): Promise<unknown> => undefined;
  readonly #ring: RingView;
  #keepers = { donors: '', byBucket: new Map<number, string[]>() };

  constructor(ring: RingView, table: IndexTable) {
    this.#ring = ring;
    this.table = table;
    ring.rpc.serve(putEntries, ({ dataset, manifest, entries }) => table.put(dataset, manifest, entries) ?? null);
    ring.rpc.serve(findEntries, (keys) => {
      const numbers = new Map<string, number>();
      const subjects: [string, string][] = [];
      const hits = keys.flatMap((key, at) =>
        table
          .find(key)
          .filter(({ dataset }) => !isPrivate(dataset))
          .map(({ dataset, manifest, file, state }): [number, number, number, number] => {
            const subject = numbers.get(dataset + manifest) ?? subjects.push([dataset, manifest]) - 1;
            numbers.set(dataset + manifest, subject);
            return [at, subject, file, state];
          }),
      );
      return { subjects, hits };
    });
  }

  /** Returns the members that keep each bucket, as the ring is now. */
  placement(): (bucket: number) => string[] {
    const donors = this.#ring.nearest('').join();
    if (donors !== this.#keepers.donors) this.#keepers = { donors, byBucket: new Map() };
    const { byBucket } = this.#keepers;
    return (bucket) => {
      const members = byBucket.get(bucket) ?? this.#ring.nearest(`files ${bucket}`).slice(0, REPLICAS);
      byBucket.set(bucket, members);
      return members;
    };
  }

  /** By key. A member that does not answer is done without, and added to `silent`. */
  async find(keys: Iterable<string>, signal?: AbortSignal, silent = new Set<string>()): Promise<Map<string, Hit[]>> {
    const membersOf = this.placement();
    const asked = new Map<string, string[]>();
    const all = [...new Set(keys)];
    for (const key of all) {
      for (const peerId of membersOf(bucketOf(key))) asked.get(peerId)?.push(key) ?? asked.set(peerId, [key]);
    }
    const found = new Map<string, Hit[]>();
    const take = (key: string, hit: Hit) => {
      const hits = found.get(key) ?? [];
      const isKnown = hits.some(({ dataset, manifest }) => dataset === hit.dataset && manifest === hit.manifest);
      if (!isKnown && hits.length < MOST_HITS) found.set(key, [...hits, hit]);
    };
    const ask = async (peerId: string, theirs: string[]) => {
      for (const group of inGroups(theirs, MOST_KEYS)) {
        const { subjects, hits } = await this.#ring.rpc.call(peerId, findEntries, group, signal);
        for (const [at, subject, file, state] of hits) {
          const [key, [dataset, manifest] = []] = [group[at], subjects[subject]];
          if (key && dataset && manifest) take(key, { dataset, manifest, file, state });
        }
        if (group.length === MOST_KEYS) await this.#ring.clock.breathe();
      }
    };
    const others = [...asked].filter(([peerId]) => peerId !== this.#ring.peerId && !silent.has(peerId));
    await Promise.all(others.map(([peerId, theirs]) => ask(peerId, theirs).catch(() => silent.add(peerId))));
    if (all.length > 0 && others.every(([peerId]) => silent.has(peerId))) await this.completeOwn();
    // This member's table has what is on its own disk. It comes last, as the keepers know of later states.
    await ask(this.#ring.peerId, all).catch(ignore);
    signal?.throwIfAborted();
    return found;
  }

  findPrivate(keys: Iterable<string>): Map<string, Hit[]> {
    return new Map([...keys].map((key) => [key, this.table.find(key).filter(({ dataset }) => isPrivate(dataset))]));
  }

  async put(peerId: string, dataset: string, manifest: string, entries: Entry[]): Promise<void> {
    for (const group of inGroups(entries, MOST_KEYS)) {
      if (isPrivate(dataset)) this.table.put(dataset, manifest, group);
      else await this.#ring.rpc.call(peerId, putEntries, { dataset, manifest, entries: group });
      if (group.length === MOST_KEYS) await this.#ring.clock.breathe();
    }
  }
}
