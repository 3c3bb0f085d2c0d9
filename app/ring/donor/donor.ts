import { EventEmitter } from 'node:events';
import { atMost, ignore, untilAborted } from '../../../p2p/async.ts';
import { RingError } from '../../../p2p/errors.ts';
import type { Ring } from '../../../p2p/ring.ts';
import { release } from '../../../p2p/wire/buffers.ts';
import type { Archives } from '../../archives/source.ts';
import type { Machine } from '../../base/machine.ts';
import { CHUNK_BYTES } from '../../catalog/ids.ts';
import type { StoredChunk } from '../../store/chunk-index.ts';
import type { Store } from '../../store/store.ts';
import {
  checkChunk,
  getChunk,
  type Holding,
  holdings,
  offer,
  putChunk,
  reserve,
  spare,
  syncChunks,
} from './protocol.ts';

const HOLDINGS_PER_REPLY = 2000;
const METADATA_WAIT_MS = 20_000;

/** Serves this member's store to the ring. */
export class Donor {
  readonly events = new EventEmitter<{ served: [bytes: number, peerId: string, dataset: string] }>();
  /** While false, the donor offers no room and fetches for nobody. */
  isWilling = true;
  /** While true, it also serves no chunk to another member. */
  isPaused = false;
  /** Fetches a dataset's metadata, first from `hint`. */
  gatherFor = async (_dataset: string, _hint: string): Promise<unknown> => undefined;
  /** Resolves when surveys of the dataset will come to this donor. */
  untilListed = async (_dataset: string): Promise<void> => undefined;

  constructor(
    { clock, hashed }: Pick<Machine, 'clock' | 'hashed'>,
    ring: Pick<Ring, 'peerId' | 'rpc'>,
    store: Store,
    archives: Pick<Archives, 'mayFetchOnBehalf'>,
  ) {
    const { rpc } = ring;
    rpc.serveBytes(getChunk, async ({ header }, { peerId }) => {
      if (this.isPaused && peerId !== ring.peerId) throw new RingError('refused', 'This donor is paused.');
      const chunk = store.get(header);
      const body = chunk && (await (header.isGlance ? store.shelf : store)?.read(chunk, header.part));
      if (body) this.events.emit('served', body.length, peerId, header.dataset);
      return { header: body !== undefined, body, isGiven: true };
    });
    rpc.serveBytes(putChunk, async ({ header, body: sent }) => {
      if (!sent || sent.length > CHUNK_BYTES || !this.isWilling) return { header: false };
      // Readers check every chunk. Where no archive can make up for a bad one, that would be too late.
      const isRelied = header.isStaging || store.isIrreplaceable(header.dataset);
      const { bytes: body, hash } = isRelied ? await hashed(sent) : { bytes: sent, hash: header.hash };
      if (hash !== header.hash) return { header: false };
      const storing = header.isSpare ? store.putSpare(header, body) : store.put(header, body, 'home', header.isStaging);
      const isStored = await storing.finally(() => release(body));
      if (isStored) await this.untilListed(header.dataset);
      return { header: isStored };
    });
    rpc.serve(checkChunk, (chunk) => store.check(chunk));
    rpc.serve(syncChunks, async () => (await store.shelf?.sync()) ?? null);
    rpc.serveFeed(holdings, async function* ({ datasets, spans }) {
      let found: StoredChunk[] = [];
      for (const dataset of datasets) {
        for (const page of store.list(dataset, spans)) {
          found = found.concat(page);
          if (found.length < HOLDINGS_PER_REPLY) continue;
          yield grouped(found.splice(0));
          await clock.breathe();
        }
      }
      yield grouped(found);
    });
    rpc.serve(offer, async ({ dataset, sample, isRead }) => {
      const space = this.isWilling ? store.space : undefined;
      return {
        freeBytes: Math.max(0, Math.floor(space?.freeBytes ?? 0)),
        evictableBytes: Math.floor(space?.evictableBytes({ dataset, cache: 'home', isStaging: !isRead }) ?? 0),
        mayFetch: !!space && !!sample?.url && (await archives.mayFetchOnBehalf(sample.url, sample.needsLogin)),
      };
    });
    const gatherFor = (dataset: string, hint: string) => this.gatherFor(dataset, hint);
    rpc.serveFeed(reserve, async function* ({ dataset, bytes, isStaging }, { peerId, signal }) {
      // Metadata goes first, or a sender that stops half way could leave chunks that nobody can read.
      if (store.isIrreplaceable(dataset) && !store.partOf(dataset))
        await atMost(clock, METADATA_WAIT_MS, gatherFor(dataset, peerId).catch(ignore));
      const lease = await store.reserve({ dataset, cache: 'home', isStaging }, bytes);
      try {
        yield Math.floor(lease.bytes);
        await untilAborted(signal);
      } finally {
        lease.release();
      }
    });
    rpc.serveFeed(spare, async function* ({ datasets }, { signal }) {
      const releases = datasets.map((dataset) => store.spare(dataset));
      try {
        yield null;
        await untilAborted(signal);
      } finally {
        for (const each of releases) each();
      }
    });
  }
}

function grouped(chunks: StoredChunk[]): Holding[] {
  const groups = new Map<string, Holding>();
  for (const { dataset, blob, cache: shelving, index, bytes, usedAt } of chunks) {
    const cache = shelving === 'local' ? 'local' : 'home';
    const key = dataset + blob + cache;
    const group: Holding = groups.get(key) ?? { dataset, blob, cache, indexes: [], sizes: [], usedAt };
    groups.set(key, group);
    group.indexes.push(index);
    group.sizes.push(bytes);
    group.usedAt = Math.max(group.usedAt, usedAt);
  }
  return [...groups.values()];
}
