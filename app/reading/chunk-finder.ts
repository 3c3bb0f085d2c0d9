import type { Clock } from '../../p2p/ports.ts';
import type { Ring } from '../../p2p/ring.ts';
import type { BytesFrom } from '../api/views.ts';
import { hasCode, LarderError } from '../base/errors.ts';
import type { Hasher } from '../base/machine.ts';
import { keyOf } from '../catalog/ids.ts';
import type { Chunk, Layout } from '../catalog/layout.ts';
import { sendChunk } from '../ring/donor/send-chunk.ts';
import { errorOf } from '../ring/fetching/failure.ts';
import type { Fetcher } from '../ring/fetching/fetcher.ts';
import type { RecentChunks } from '../ring/fetching/recent-chunks.ts';
import { isUnplaced, Locator, type LocatorOptions } from '../ring/homes/locator.ts';
import type { Location } from '../ring/homes/protocol.ts';
import type { Metadata } from '../ring/metadata/metadata.ts';
import type { HashEntry } from '../ring/metadata/metadata-store.ts';
import type { Replicas } from '../ring/metadata/replicas.ts';
import type { Audit } from '../ring/seals/audit.ts';
import { OUT_OF_REACH } from '../ring/seals/sealed-hashes.ts';
import type { Store } from '../store/store.ts';
import { awaitingHolders } from './awaiting-holders.ts';
import { DirectFetch } from './direct-fetch.ts';
import { type Forwarded, forwardedFetch } from './forwarded-fetch.ts';
import type { Failures, RingChunks } from './ring-chunks.ts';
import { SharedShards } from './shared-shards.ts';
import { TrustedHashes, type TrustParts } from './trusted-hashes.ts';

const HASHES_PER_SAVE = 32;

export interface ReadingParts extends TrustParts {
  audit: Audit;
  hashed: Hasher;
  clock: Clock;
  ring: Pick<Ring, 'clock' | 'donors' | 'nearest' | 'peerId' | 'presence' | 'rpc' | 'vanished'>;
  store: Store;
  metadata: Metadata;
  replicas: Replicas;
  fetcher: Fetcher;
  ringChunks: RingChunks;
  recent: RecentChunks;
}

export interface FinderOptions extends LocatorOptions {
  /** Whether what is read goes into the local cache. */
  keepsCopy: boolean;
}

export interface FoundChunk {
  ordinal: number;
  /** Its reader has a share in the buffer, and may `release` it. */
  bytes: Uint8Array;
  hash: string;
  from: keyof BytesFrom;
  /** For a chunk from the archive, the member that fetched it. */
  fetchedBy?: string;
  /** The donors that the home named for it. */
  holders?: string[];
  /** Set for a pack of which only the read's `files` are filled in. It must not be kept for another read. */
  isPartial?: boolean;
}

/** The read path for one chunk: local cache, donors, parity, archive. Whatever it returns has been checked. */
export class ChunkFinder {
  readonly #donors: Set<string>;
  readonly #parts: ReadingParts;
  readonly #layout: Layout;
  readonly #options: FinderOptions;
  readonly #newHashes: HashEntry[] = [];
  readonly #locator: Locator;
  readonly #direct: DirectFetch;
  readonly #shards: SharedShards;
  readonly #trusted: TrustedHashes;
  readonly #wasChoosy: boolean;
  #isArchiveChanged = false;

  /** `layout` is plain, and stores `view`. The holders of the chunks that are sought are added to `donors`. */
  constructor(parts: ReadingParts, layout: Layout, options: FinderOptions, donors: Set<string>, view?: Layout) {
    this.#donors = donors;
    this.#parts = parts;
    this.#layout = layout;
    this.#options = options;
    this.#locator = new Locator(parts.ring, layout, options);
    this.#trusted = new TrustedHashes(parts, layout, view);
    this.#wasChoosy = this.#locator.isChoosy;
    this.#shards = new SharedShards(this.#locator);
    this.#direct = new DirectFetch(this.#locator, (unplaced) => {
      const { interest, signal, onWait } = options;
      const wanted = unplaced.map(({ ordinal, hash }) => ({ ordinal, hash: this.#trusted.likely(ordinal) ?? hash }));
      const mayForward = interest && !interest.insists && !interest.read && unplaced.every((each) => each.forwarders);
      return forwardedFetch(parts, { layout, signal, onWait }, wanted, (mayForward && unplaced[0].forwarders) || []);
    });
  }

  /** Has the home start on chunks that will be wanted soon. Returns a way to wait until those not yet read are located. */
  prepare(ordinals: number[]): () => Promise<Location[]> {
    this.#locator.ask(ordinals.filter((ordinal) => !this.#ownCopy(this.#layout.chunk(ordinal))));
    const locator = this.#locator;
    return () => Promise.all(ordinals.filter((each) => locator.isAsked(each)).map((each) => locator.locate(each)));
  }

  /** It also puts right the recorded hash, which may be older than the seal, or altered. Undefined if the seal is out of reach. */
  async trustedHash(ordinal: number): Promise<string | undefined> {
    const trusted = await this.#trusted.at(ordinal);
    return trusted === OUT_OF_REACH ? undefined : trusted;
  }

  forgive(): void {
    this.#locator.forgive();
  }

  async find(ordinal: number): Promise<FoundChunk> {
    const chunk = this.#layout.chunk(ordinal);
    const stopExpecting = this.#parts.recent.expect(keyOf(chunk));
    try {
      const own = this.#locator.isAsked(ordinal) ? undefined : await this.#fromStore(chunk);
      const found = own ?? (await this.#fromElsewhere(chunk));
      if (this.#options.keepsCopy && found.from !== 'local') {
        await this.#parts.store.put({ ...chunk, hash: found.hash, position: ordinal }, found.bytes, 'local');
      }
      return found;
    } finally {
      stopExpecting();
      this.#locator.done(ordinal);
      this.#shards.sweep();
    }
  }

  close(): void {
    this.#direct.close();
    this.#saveHashes();
  }

  #saveHashes(): void {
    const entries = this.#newHashes.splice(0);
    try {
      if (entries.length > 0) this.#parts.metadata.known.saveHashes(this.#layout.dataset, entries);
    } catch (error) {
      // The home has them too, so a full disk here is no reason to fail the read.
      if (!hasCode(error, 'disk', 'damaged')) throw error;
    }
  }

  /** A copy counts only if it has the recorded hash, which this member may have yet to learn from the home. */
  #ownCopy(chunk: Chunk) {
    const stored = this.#parts.store.get(chunk);
    return stored && stored.hash === this.#trusted.likely(chunk.ordinal) ? stored : undefined;
  }

  async #fromStore(chunk: Chunk): Promise<FoundChunk | undefined> {
    const held = this.#ownCopy(chunk);
    const stored = held && held.hash === (await this.#trusted.at(chunk.ordinal)) ? held : undefined;
    const unchecked = stored && (await this.#parts.store.read(stored));
    if (!stored || !unchecked) return undefined;
    const { bytes, hash } = await this.#parts.hashed(unchecked);
    if (hash === stored.hash) return { ordinal: chunk.ordinal, bytes, hash, from: stored.wasRead ? 'local' : 'ring' };
    await this.#parts.store.check(chunk);
    const found = await this.#fromElsewhere(chunk);
    await this.#parts.store.put({ ...stored, hash: found.hash }, found.bytes, stored.cache);
    return found;
  }

  /** Only a user's read waits for a holder. Repair has its own time to try again. */
  #fromElsewhere(chunk: Chunk): Promise<FoundChunk> {
    if (!this.#options.interest) return this.#fromAnyDonor(chunk);
    return awaitingHolders(this.#parts.ring, { ...this.#options, isChunk: true }, (isRetry) => {
      if (isRetry) {
        this.#locator.forgive();
        this.#locator.distrustUnplaced(chunk.ordinal);
      }
      return this.#fromAnyDonor(chunk);
    });
  }

  async #fromAnyDonor(chunk: Chunk): Promise<FoundChunk> {
    try {
      return await this.#fromLocation(chunk);
    } catch (error) {
      if (!this.#wasChoosy || this.#options.signal.aborted) throw error;
      this.#locator.acceptCrawlingDonors();
      this.#locator.ask([chunk.ordinal]);
      return this.#fromLocation(chunk);
    }
  }

  async #fromLocation(chunk: Chunk): Promise<FoundChunk> {
    const { ordinal } = chunk;
    const { ring } = this.#parts;
    const damaged: string[] = [];
    const trusted = await this.#trusted.at(ordinal);
    if (trusted === OUT_OF_REACH) return this.#firstHand(chunk);
    let location = await this.#locator.locate(ordinal);
    if (trusted && location.failure?.code === 'archive-changed') location = await this.#afterAudit(chunk, location);
    let found: FoundChunk | undefined;
    const deadEnds = new Set<string>();
    while (found === undefined) {
      if (location.failure) throw errorOf(location.failure);
      const failures = { unreachable: [], damaged, disputing: [] };
      const checked = await this.#trusted.applyTo(location, trusted);
      found = await this.#fromRing(chunk, checked, failures);
      if (trusted && (failures.disputing.length > 0 || (location.hash ?? trusted) !== trusted)) {
        await this.#audit(chunk, failures);
      }
      if (found) break;
      // The home is asked again for as long as it has somewhere new to point to.
      const lead = JSON.stringify([location.holders.toSorted(), location.stripe]);
      if (isUnplaced(location) || deadEnds.has(lead)) found = await this.#fromArchive(chunk, checked);
      else {
        deadEnds.add(lead);
        this.#locator.distrust(location, failures.unreachable);
        location = await this.#locator.locate(ordinal);
      }
    }
    if (this.#newHashes.push([chunk.blob, chunk.index, found.hash]) >= HASHES_PER_SAVE) this.#saveHashes();
    // A patch has placed the chunk already. Otherwise its donors get back the copy that had rotted.
    if (damaged.length > 0 && location.fetchedBy === undefined) {
      const order = { isStaging: false, signal: this.#options.signal };
      await sendChunk(ring.rpc, order, { ...chunk, hash: found.hash, position: ordinal }, found.bytes, damaged);
    }
    return found;
  }

  /** A donor that then drops its copy is like one whose copy had rotted: it stays in use, and gets a good one. */
  async #audit(chunk: Chunk, failures: Failures): Promise<void> {
    const { dropped } = await this.#parts.audit.request(chunk, failures.disputing ?? []);
    failures.damaged.push(...dropped);
    failures.unreachable = failures.unreachable.filter((donor) => !dropped.includes(donor));
  }

  /** A home with an altered hash takes the archive's bytes for changed ones. */
  async #afterAudit(chunk: Chunk, failed: Location): Promise<Location> {
    if (this.#isArchiveChanged) return failed;
    this.#isArchiveChanged = !(await this.#parts.audit.request(chunk, [])).isCorrected;
    if (this.#isArchiveChanged) return failed;
    this.#locator.ask([chunk.ordinal]);
    return this.#locator.locate(chunk.ordinal);
  }

  /** With its seal out of reach, a chunk can be trusted only straight from the archive. */
  #firstHand(chunk: Chunk): Promise<FoundChunk> {
    const file = this.#layout.pieces(chunk.ordinal)[0]?.file;
    if (file?.url && file.pass === undefined) return this.#fromArchive(chunk, { ordinal: chunk.ordinal, holders: [] });
    const cause = `No member that is online has the signed hashes of ${file?.path}, so it cannot be checked.`;
    throw new LarderError('unavailable', `${cause} Bring its donors back online.`);
  }

  async #fromRing(chunk: Chunk, location: Location, failures: Failures): Promise<FoundChunk | undefined> {
    const { ringChunks, recent } = this.#parts;
    const { signal } = this.#options;
    const { ordinal, hash, holders, fetchedBy } = location;
    if (hash === undefined) return undefined;
    for (const holder of holders) this.#donors.add(holder);
    const fromHolders = () => ringChunks.get(chunk.dataset, { ...chunk, hash, holders }, chunk.bytes, failures, signal);
    const atHand = recent.get(keyOf(chunk), hash);
    // As promptly as a chunk with no hash, so that two readers start at the same chunk and ask for the same ranges.
    if (!atHand && isUnplaced(location)) return undefined;
    const bytes =
      atHand ??
      (await this.#shards.get(ordinal, hash, fromHolders)) ??
      (await ringChunks.rebuild(this.#layout, chunk, location, failures, signal, this.#shards));
    return bytes && { ordinal, bytes, hash, from: fetchedBy ? 'archive' : 'ring', fetchedBy, holders };
  }

  async #fromArchive(chunk: Chunk, location: Location): Promise<FoundChunk> {
    const fetched = await this.#fetchedFor(location);
    if ('failure' in fetched) throw errorOf(fetched.failure);
    // The request may have begun before this chunk's page had come.
    if (location.hash && fetched.hash !== location.hash) {
      throw new LarderError('archive-changed', 'The archive gave other bytes than this version had.');
    }
    this.#parts.replicas.record(chunk.dataset, [[chunk.blob, chunk.index, fetched.hash]]);
    return { ...fetched, from: 'archive', fetchedBy: fetched.fetchedBy ?? this.#parts.ring.peerId };
  }

  /** A donor may have been asked for the chunk before its hash was known here, or its seal was found to be out of reach. */
  async #fetchedFor(location: Location): Promise<Forwarded> {
    const { ordinal, hash, forwarders } = location;
    const fetched = await this.#direct.get(location);
    if (!fetched.fetchedBy || 'failure' in fetched || (hash ? fetched.hash === hash : forwarders)) return fetched;
    const { signal, onWait } = this.#options;
    const [own] = await Array.fromAsync(this.#parts.fetcher.fetch(this.#layout, [{ ordinal, hash }], signal, onWait));
    return own as Forwarded;
  }
}
