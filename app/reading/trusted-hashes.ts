// Which hash a member holds a chunk to: a seal's, or else the one that it knows already, and only then the one that it is told.
import { inGroups, numbersIn, type Run } from '../base/runs.ts';
import type { ChunkId } from '../catalog/ids.ts';
import type { Layout } from '../catalog/layout.ts';
import { type Location, WINDOW_CHUNKS } from '../ring/homes/protocol.ts';
import type { Metadata } from '../ring/metadata/metadata.ts';
import type { HashEntry } from '../ring/metadata/metadata-store.ts';
import { OUT_OF_REACH, type Sealed, SealedHashes, type SealParts } from '../ring/seals/sealed-hashes.ts';

export type TrustParts = SealParts;

/** For one read of one plain layout. */
export class TrustedHashes {
  readonly #metadata: Metadata;
  readonly #stored: Layout;
  readonly #sealed: SealedHashes;

  constructor(parts: TrustParts, stored: Layout, view?: Layout) {
    this.#metadata = parts.metadata;
    this.#stored = stored;
    this.#sealed = new SealedHashes(parts, stored, view);
  }

  /** Puts this member's own record right on the way. */
  async at(ordinal: number): Promise<Sealed> {
    const chunk = this.#stored.chunk(ordinal);
    const sealed = await this.#sealed.at(ordinal);
    const known = this.#metadata.known.hash(chunk);
    if (typeof sealed === 'string' && known && known !== sealed) this.#metadata.known.correctHash(chunk, sealed);
    return sealed ?? known;
  }

  /** A guess that needs no wait, and sends for the page. It is good for planning, and not for checking. */
  likely(ordinal: number): string | undefined {
    const sealed = this.#sealed.atHand(ordinal);
    return sealed === OUT_OF_REACH ? undefined : (sealed ?? this.#metadata.known.hash(this.#stored.chunk(ordinal)));
  }

  /** The location with trusted hashes, so that an altered chunk in a stripe counts as one more that is lost. */
  async applyTo({ stripe, ...location }: Location, hash = location.hash): Promise<Location> {
    if (!stripe) return { ...location, hash };
    const data = stripe.data.map(async (shard, at) => {
      const trusted = shard && (await this.at(stripe.first + at));
      return shard && typeof trusted === 'string' ? { ...shard, hash: trusted } : shard;
    });
    return { ...location, hash, stripe: { ...stripe, data: await Promise.all(data) } };
  }

  /** For chunks that are not read: records the hashes that are news, and returns the locations with one that is wrong. */
  async disputed(locations: Location[]): Promise<Location[]> {
    const news: HashEntry[] = [];
    const wrong: Location[] = [];
    for (const location of locations) {
      const { blob, index } = this.#stored.chunk(location.ordinal);
      const trusted = await this.at(location.ordinal);
      if (!location.hash || trusted === OUT_OF_REACH) continue;
      if (trusted === undefined) news.push([blob, index, location.hash]);
      else if (trusted !== location.hash) wrong.push(location);
    }
    if (news.length > 0) this.#metadata.known.saveHashes(this.#stored.dataset, news);
    return wrong;
  }
}

/** Learns the hashes of a run of a version's chunks, to judge files on this machine by. Returns a way to get them. */
export async function learnTrusted(parts: TrustParts, view: Layout, ordinals: Run) {
  const { metadata } = parts;
  const unsure = new Set<string>();
  for (const [stored, runs] of view.storedRuns([ordinals])) {
    const trusted = new TrustedHashes(parts, stored, view);
    for (const window of inGroups(numbersIn(runs), WINDOW_CHUNKS)) {
      const chunks = window.map((ordinal) => stored.chunk(ordinal));
      await metadata.learnHashes(stored.dataset, chunks);
      for (const { ordinal, blob } of chunks) if ((await trusted.at(ordinal)) === OUT_OF_REACH) unsure.add(blob);
    }
  }
  return (chunk: ChunkId) => (unsure.has(chunk.blob) ? undefined : metadata.known.hash(chunk));
}
