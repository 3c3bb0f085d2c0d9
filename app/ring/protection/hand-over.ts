import pLimit from 'p-limit';
import { z } from 'zod';
import { ignore } from '../../../p2p/async.ts';
import type { Ring } from '../../../p2p/ring.ts';
import { procedure } from '../../../p2p/wire/procedure.ts';
import type { Governor } from '../../agent/governor/governor.ts';
import { LarderError } from '../../base/errors.ts';
import { inGroups, sum } from '../../base/runs.ts';
import { formatSize } from '../../base/sizes.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import { chunkIdSchema, hashOf, hashSchema, idSchema, isPrivate, versionOf } from '../../catalog/ids.ts';
import type { StoredChunk } from '../../store/chunk-index.ts';
import type { Store } from '../../store/store.ts';
import type { Donor } from '../donor/donor.ts';
import { sendChunk } from '../donor/send-chunk.ts';
import { ChunkMap, spansOf, survey } from '../holders/chunk-map.ts';
import { keepMetadata } from '../homes/protocol.ts';
import type { Metadata } from '../metadata/metadata.ts';
import type { HashEntry } from '../metadata/metadata-store.ts';
import { askOffers, place } from '../placement/placer.ts';

const CHUNKS_AT_A_TIME = 64;
const CHUNKS_IN_FLIGHT = 4;
const CATCH_UP_MS = 3000;

/** For each chunk, whether the donor has a sound, durable copy that it will never evict. */
const vouch = procedure({
  name: 'chunks.vouch/1',
  request: z.object({
    dataset: idSchema,
    chunks: z.array(chunkIdSchema.omit({ dataset: true }).extend({ hash: hashSchema })).max(CHUNKS_AT_A_TIME),
  }),
  reply: z.array(z.boolean()),
  deadlineMs: 300_000,
});

interface Parts {
  ring: Ring;
  store: Store;
  catalog: Catalog;
  metadata: Metadata;
  donor: Donor;
  governor: Governor;
}

export interface HandOverJob {
  /** The real disk use to come down to. */
  keepBytes: number;
  /** Leaving needs no room back, so the chunks also stay here, as a cache. */
  isLeaving?: boolean;
  /** False lets what an archive can replace be evicted, and not handed over. */
  handsOverCache?: boolean;
  signal: AbortSignal;
}

/** Gives this donor's chunks to others before it shrinks, moves or leaves. */
export class HandOver {
  readonly #parts: Parts;
  readonly #inTurn = pLimit(1);

  constructor(parts: Parts) {
    this.#parts = parts;
    const { ring, store, catalog, donor } = parts;
    ring.rpc.serve(vouch, async ({ dataset, chunks }) => {
      const isSound = await pLimit(1).map(chunks, async (chunk) => {
        const held = store.get({ dataset, ...chunk });
        return held?.cache === 'home' && held.hash === chunk.hash && (await store.check(held));
      });
      await store.shelf?.sync();
      // Two donors that are both going must not each count on the other.
      const willKeep = !parts.governor.isHandingOver && !donor.isPaused && catalog.isIrreplaceable(dataset);
      return chunks.map((chunk, at) => willKeep && !!isSound[at] && !!store.get({ dataset, ...chunk }));
    });
  }

  /** Runs `change` once the chunks are safe. Throws, with nothing lost, if irreplaceable ones cannot be made so. */
  before(job: HandOverJob, change: () => Promise<void>): Promise<void> {
    const { store, ring, governor } = this.#parts;
    return this.#inTurn(async () => {
      if (!job.isLeaving && (store.space?.usedBytes ?? 0) <= job.keepBytes) return change();
      try {
        governor.handingOver('Chunks are being handed to other donors.');
        // Others must know what is irreplaceable before they can promise to keep it.
        await ring.neighbours.catchUp(CATCH_UP_MS);
        await this.#run(job);
        await change();
      } finally {
        governor.handingOver(undefined);
      }
    });
  }

  async #run({ keepBytes, isLeaving = false, handsOverCache = true, signal }: HandOverJob): Promise<void> {
    const { store, catalog, governor } = this.#parts;
    const { shelf } = store;
    if (shelf === undefined) return;
    const leastUsedFirst = [...shelf.parts].sort(([, a], [, b]) => a.usedAt - b.usedAt).map(([dataset]) => dataset);
    const overheadBytes = shelf.usedBytes - shelf.bytesIn.home - shelf.bytesIn.local;
    const costOf = (chunks: StoredChunk[]) => sum(chunks, ({ bytes }) => shelf.costOf(bytes));
    let handedBytes = 0;

    /** Works through the datasets, tails first. Returns those that others did not take all of. */
    const shed = async (datasets: string[], wantedBytes: number) => {
      const refused: string[] = [];
      let leftBytes = wantedBytes;
      for (const dataset of datasets) {
        if (leftBytes <= 0) break;
        const isKept = catalog.isIrreplaceable(dataset);
        const chunks = [...store.list(dataset)].flat().filter(({ cache }) => cache === 'home');
        const tailFirst = chunks.sort((a, b) => b.position - a.position);
        for (const group of inGroups(tailFirst, CHUNKS_AT_A_TIME)) {
          signal.throwIfAborted();
          const batch = group.filter((_, at) => costOf(group.slice(0, at)) < leftBytes);
          if (batch.length === 0) break;
          const safe = isPrivate(dataset) ? [] : await this.#give(dataset, batch, isKept, signal);
          if (!isLeaving) await store.remove(safe);
          leftBytes -= costOf(safe);
          handedBytes += sum(safe, ({ bytes }) => bytes);
          governor.handingOver(`Chunks are being handed to other donors: ${formatSize(handedBytes)} so far.`);
          if (safe.length === batch.length) continue;
          refused.push(dataset);
          break;
        }
      }
      return { refused, leftBytes };
    };

    // What needed a login is for this machine alone, and leaving takes nothing from it.
    const kept = leastUsedFirst.filter((each) => catalog.isIrreplaceable(each) && !(isLeaving && isPrivate(each)));
    const keptBytes = store.irreplaceableBytes;
    const excessBytes = isLeaving
      ? Number.POSITIVE_INFINITY
      : Math.min(keptBytes, keptBytes + overheadBytes - keepBytes);
    const { refused, leftBytes } = await shed(kept, excessBytes);
    if (leftBytes > 0 && refused.length > 0) throw this.#refusal(refused, isLeaving);
    if (!handsOverCache) return;
    // The local cache goes first: it holds only copies.
    const cachedExcess = (store.space?.usedBytes ?? 0) - shelf.bytesIn.local - keepBytes;
    await shed(
      leastUsedFirst.filter((dataset) => !catalog.isIrreplaceable(dataset)),
      cachedExcess,
    );
  }

  /** Returns the chunks that another donor now has; if `isKept`, those that it has vouched for. */
  async #give(dataset: string, chunks: StoredChunk[], isKept: boolean, signal: AbortSignal): Promise<StoredChunk[]> {
    const { ring, store, metadata } = this.#parts;
    const { rpc } = ring;
    const map = new ChunkMap();
    const others = ring.nearest(dataset).filter((peerId) => peerId !== ring.peerId);
    const inOrder = chunks.toSorted((a, b) => a.blob.localeCompare(b.blob) || a.index - b.index);
    const donors = await survey(rpc, new Map([[dataset, map]]), others, { spans: spansOf(inOrder) });
    // Cached chunks are not worth evicting others for.
    const offers = (await askOffers(rpc, dataset, donors)).map((each) =>
      isKept ? each : { ...each, evictableBytes: 0 },
    );
    const holders = chunks.map((chunk) => map.get(chunk)?.home ?? []);
    const requested = chunks.map(({ position, bytes }, at) => ({
      ordinal: position,
      bytes,
      copies: 1,
      avoid: holders[at],
    }));
    const order = { dataset, isStaging: true, signal };
    const placement = await place(rpc, order, requested, offers);
    try {
      await pLimit(CHUNKS_IN_FLIGHT).map(chunks, async (chunk, at) => {
        const targets = placement.donors[at] ?? [];
        const bytes = targets.length > 0 ? await store.shelf?.read(chunk) : undefined;
        if (!bytes || hashOf(bytes) !== chunk.hash) return;
        holders[at] = [...(await sendChunk(rpc, order, chunk, bytes, targets)), ...(holders[at] ?? [])];
      });
    } finally {
      placement.release();
    }
    signal.throwIfAborted();

    const safe = new Set<StoredChunk>();
    const manifests = metadata.known.manifestIds(dataset);
    for (const donor of new Set(holders.flat())) {
      const held = chunks.filter((chunk, at) => holders[at]?.includes(donor) && !safe.has(chunk));
      if (held.length === 0) continue;
      // Chunks are of no use without their metadata, of which this member may be the last replica.
      const hashes = held.map(({ blob, index, hash }): HashEntry => [blob, index, hash]);
      const told = await rpc.call(donor, keepMetadata, { dataset, manifests, hashes }, signal).catch(ignore);
      const request = { dataset, chunks: held.map(({ blob, index, hash }) => ({ blob, index, hash })) };
      const vouched = isKept && told === null ? await rpc.call(donor, vouch, request, signal).catch(ignore) : [];
      for (const [at, chunk] of held.entries()) if (!isKept || vouched?.[at]) safe.add(chunk);
    }
    return [...safe];
  }

  #refusal(datasets: string[], isLeaving: boolean): LarderError {
    const { store, ring } = this.#parts;
    const size = formatSize(sum(datasets, (dataset) => store.partOf(dataset)?.home ?? 0));
    const names = datasets.slice(0, 3).map((dataset) => this.#nameOf(dataset));
    const listed = names.join(', ') + (datasets.length > names.length ? ' and more' : '');
    const isAlone = ring.donors().every((peerId) => peerId === ring.peerId);
    const why = datasets.every(isPrivate)
      ? 'it needed a login, so it stays on this machine'
      : isAlone
        ? 'no other donor is online to take it'
        : 'no other donor has room for it, or those that do are paused';
    const otherwise = isLeaving ? '' : ', keep a larger donation';
    return new LarderError(
      'no-room',
      `This machine holds ${size} that no archive can replace (${listed}), and ${why}. ` +
        `Have another member donate more${otherwise}, or unpin or remove that data.`,
    );
  }

  #nameOf(dataset: string): string {
    return `"${this.#parts.catalog.index.namesOf(dataset)[0] ?? versionOf(dataset)}"`;
  }
}
