import { hash } from 'node:crypto';
import { atMost, ignore } from '../../../p2p/async.ts';
import type { Clock } from '../../../p2p/ports.ts';
import type { Rpc } from '../../../p2p/wire/rpc.ts';
import type { Run } from '../../base/runs.ts';
import { KiB } from '../../base/sizes.ts';
import { type ChunkId, keyOf } from '../../catalog/ids.ts';
import type { Chunk } from '../../catalog/layout.ts';
import { getChunk } from '../../ring/donor/protocol.ts';
import type { Store } from '../../store/store.ts';
import type { FoundChunk } from '../chunk-finder.ts';
import { ExpiringCache } from './expiring-cache.ts';

const BLOCK_BYTES = 64 * KiB;
const DIGEST_BYTES = 32;
/** About 12 MB of memory, for 16 GiB of data. */
const MOST_CHUNKS = 16_384;
const FORGET_AFTER_MS = 30 * 60_000;
/** A donor that takes longer is not waited for: the whole chunk is read instead, which races other copies. */
const DONOR_LIMIT_MS = 1000;

export interface BlockParts {
  clock: Clock;
  store: Pick<Store, 'get' | 'read'>;
  ring: { rpc: Pick<Rpc, 'callBytes'> };
}

interface Known {
  hash: string;
  digests: string;
  holders: string[];
}

/**
 * Small reads from this member's store or a donor's. Once a chunk has passed its check, the SHA-256 of each of its
 * blocks is remembered, so a later read has to fetch and hash only the blocks that it touches.
 */
export class Blocks {
  readonly #store: BlockParts['store'];
  readonly #rpc: BlockParts['ring']['rpc'];
  readonly #known: ExpiringCache<Known>;
  readonly #clock: Clock;

  constructor({ clock, store, ring }: BlockParts) {
    this.#clock = clock;
    this.#known = new ExpiringCache(clock, { max: MOST_CHUNKS, ttl: FORGET_AFTER_MS, updateAgeOnGet: true });
    this.#store = store;
    this.#rpc = ring.rpc;
  }

  /** A check counts only for the version that it was made for, as another may have a seal that this one lacks. */
  learn(version: string, chunk: ChunkId, { bytes, hash: chunkHash, holders = [] }: FoundChunk): void {
    if (bytes.length <= BLOCK_BYTES || (holders.length === 0 && !this.#store.get(chunk))) return;
    const known = this.#known.get(version + keyOf(chunk));
    const digests = known?.hash === chunkHash ? known.digests : blocksOf(bytes).map(digestOf).join('');
    this.#known.set(version + keyOf(chunk), { hash: chunkHash, digests, holders });
  }

  forget(): void {
    this.#known.clear();
  }

  /** Undefined when the whole chunk has to be read, which also mends one that has rotted. */
  async read(version: string, chunk: Chunk, [start, end]: Run, signal: AbortSignal) {
    const known = this.#known.get(version + keyOf(chunk));
    if (known === undefined) return undefined;
    const first = Math.floor(start / BLOCK_BYTES);
    const part: Run = [first * BLOCK_BYTES, Math.min(chunk.bytes, Math.ceil(end / BLOCK_BYTES) * BLOCK_BYTES)];
    const stored = this.#store.get(chunk);
    if (stored && stored.hash !== known.hash) return undefined;
    const bytes = await (stored ? this.#store.read(stored, part) : this.#fromDonor(chunk, part, known, signal));
    const isSound = (block: Uint8Array, at: number) =>
      known.digests.startsWith(digestOf(block), (first + at) * DIGEST_BYTES);
    if (bytes?.length !== part[1] - part[0] || !blocksOf(bytes).every(isSound)) return undefined;
    return { bytes: bytes.subarray(start - part[0], end - part[0]), from: stored ? 'local' : 'ring' } as const;
  }

  async #fromDonor({ dataset, blob, index }: ChunkId, part: Run, { holders: [donor] }: Known, signal: AbortSignal) {
    if (donor === undefined) return undefined;
    const asking = this.#rpc.callBytes(donor, getChunk, { header: { dataset, blob, index, part } }, signal);
    return (await atMost(this.#clock, DONOR_LIMIT_MS, asking.catch(ignore)))?.body;
  }
}

const digestOf = (block: Uint8Array) => hash('sha256', block, 'binary');

const blocksOf = (bytes: Uint8Array) =>
  Array.from({ length: Math.ceil(bytes.length / BLOCK_BYTES) }, (_, at) =>
    bytes.subarray(at * BLOCK_BYTES, (at + 1) * BLOCK_BYTES),
  );
