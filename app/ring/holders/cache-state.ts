import { ignore } from '../../../p2p/async.ts';
import type { Ring } from '../../../p2p/ring.ts';
import type { CacheSummary, ChunkMapView, Holder, Presence } from '../../api/views.ts';
import { inGroups, type Run, runsOf, sum } from '../../base/runs.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import { isParity, isPrivate } from '../../catalog/ids.ts';
import type { Layout } from '../../catalog/layout.ts';
import type { Store } from '../../store/store.ts';
import { MOST_DATASETS_IN_SURVEY } from '../donor/protocol.ts';
import { pausedDonors } from '../donor/standing.ts';
import { patching } from '../homes/protocol.ts';
import type { Metadata } from '../metadata/metadata.ts';
import { parityWidthOf, rebuildableStripe } from '../parity/stripes.ts';
import { ChunkMap, survey } from './chunk-map.ts';

interface Parts {
  ring: Pick<Ring, 'clock' | 'donors' | 'members' | 'nearest' | 'peerId' | 'presence' | 'rpc'>;
  catalog: Catalog;
  metadata: Metadata;
  store: Store;
}

/** How much of a dataset the ring holds now, and where. It asks the donors, and never an archive. */
export class CacheState {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Donors that do not answer are added to `silent`. */
  async mapsOf(
    datasets: string[],
    donors = this.#parts.ring.donors(),
    silent?: Set<string>,
  ): Promise<Map<string, ChunkMap>> {
    const { ring, store } = this.#parts;
    const maps = new Map(datasets.map((dataset) => [dataset, new ChunkMap()]));
    const shared = [...maps].filter(([dataset]) => !isPrivate(dataset));
    for (const group of inGroups(shared, MOST_DATASETS_IN_SURVEY)) {
      const answered = await survey(ring, new Map(group), donors);
      for (const donor of donors) if (!answered.includes(donor)) silent?.add(donor);
    }
    for (const [dataset, map] of maps) {
      for (const chunk of isPrivate(dataset) ? [...store.list(dataset)].flat() : []) {
        map.add(ring.peerId, { ...chunk, indexes: [chunk.index], sizes: [chunk.bytes] });
      }
    }
    return maps;
  }

  async mapOf(dataset: string, donors?: string[]): Promise<ChunkMap> {
    return (await this.mapsOf([dataset], donors)).get(dataset) ?? new ChunkMap();
  }

  /** For a page of the catalog. A manifest is needed only to tell one version's chunks from another's. */
  async summaries(
    rows: { dataset: string; manifest: string; bytes: number }[],
    silent?: Set<string>,
  ): Promise<CacheSummary[]> {
    const { ring, catalog, metadata } = this.#parts;
    const maps = await this.mapsOf(
      rows.map(({ dataset }) => dataset),
      ring.donors(),
      silent,
    );
    const summaryOf = async ({ dataset, manifest, bytes }: (typeof rows)[number]) => {
      const map = maps.get(dataset) ?? new ChunkMap();
      const heldBytes = sum(map.all(), (chunk) => (isParity(chunk.blob) ? 0 : chunk.bytes));
      const isPlain = heldBytes === 0 || (heldBytes === bytes && catalog.versions(dataset).length === 1);
      const layout = isPlain ? undefined : await metadata.layout(dataset, manifest).catch(ignore);
      const cachedBytes = layout ? cachedIn(layout, map, [0, layout.chunks]) : Math.min(bytes, heldBytes);
      return { cachedBytes, lastUsedAt: map.usedAt };
    };
    return Promise.all(rows.map(summaryOf));
  }

  /** Of the files `files`. What parity can rebuild counts as cached. */
  async presence(layout: Layout, files: Run): Promise<Presence> {
    const { ring } = this.#parts;
    const paused = pausedDonors(ring);
    const serving = ring.donors().filter((donor) => !paused.includes(donor));
    const map = await this.mapOf(layout.dataset, serving);
    const [first, end] = layout.ordinalsOfFiles(files);
    const selected = new Set(layout.files.slice(...files));
    const bytes = sum(selected, ({ size }) => size);
    const bytesOf = (ordinal: number) =>
      sum(layout.pieces(ordinal), (piece) => (selected.has(piece.file) ? piece.bytes : 0));
    const cachedBytes = cachedIn(layout, map, [first, end], bytesOf);
    return {
      state: cachedBytes === bytes ? 'full' : cachedBytes > 0 ? 'partial' : 'absent',
      bytes,
      cachedBytes,
      home: this.homeOf(layout.dataset),
      holders: this.#holders(layout, map, [first, end]).map(({ runs: _, ...holder }) => holder),
    };
  }

  async view(layout: Layout): Promise<ChunkMapView> {
    const { dataset, manifest, chunks } = layout;
    const [map, beingPatched = []] = await Promise.all([
      this.mapOf(dataset),
      this.#parts.ring.rpc.call(this.homeOf(dataset), patching, { dataset, manifest }).catch(ignore),
    ]);
    return { chunks, holders: this.#holders(layout, map, [0, chunks]), patching: beingPatched };
  }

  homeOf(dataset: string): string {
    const { ring } = this.#parts;
    return (!isPrivate(dataset) && ring.nearest(dataset)[0]) || ring.peerId;
  }

  #holders(layout: Layout, map: ChunkMap, [first, end]: Run): (Holder & { runs: Run[] })[] {
    const held = new Map<string, { bytes: number; ordinals: number[] }>();
    for (const chunk of map.all()) {
      const ordinals = layout.ordinalsOf(chunk.blob, chunk.index).filter((each) => each >= first && each < end);
      const isOurParity = parityWidthOf(layout, chunk.blob) && chunk.index >= first && chunk.index < end;
      for (const peerId of ordinals.length > 0 || isOurParity ? map.holdersOf(chunk) : []) {
        const holder = held.get(peerId) ?? { bytes: 0, ordinals: [] };
        held.set(peerId, holder);
        holder.bytes += chunk.bytes;
        holder.ordinals.push(...ordinals);
      }
    }
    return [...held]
      .map(([peerId, { bytes, ordinals }]) => ({
        peerId,
        name: this.#parts.ring.members.profileOf(peerId).name,
        bytes,
        runs: runsOf(ordinals.sort((a, b) => a - b)),
      }))
      .sort((a, b) => b.bytes - a.bytes || a.peerId.localeCompare(b.peerId));
  }
}

/** It walks what is held and not what exists, which for a 20 TB dataset is twenty million chunks. */
function cachedIn(
  layout: Layout,
  map: ChunkMap,
  [first, end]: Run,
  bytesOf = (ordinal: number) => layout.chunk(ordinal).bytes,
): number {
  const servable = new Set<number>();
  for (const { blob, index } of map.all()) {
    for (const ordinal of layout.ordinalsOf(blob, index)) servable.add(ordinal);
  }
  for (const { blob, index } of map.all()) {
    const stripeEnd = Math.min(index + (parityWidthOf(layout, blob) ?? 0), layout.chunks);
    for (let ordinal = index; ordinal < stripeEnd; ordinal++) {
      if (!servable.has(ordinal) && rebuildableStripe(layout, map, ordinal)) servable.add(ordinal);
    }
  }
  return sum(servable, (ordinal) => (ordinal >= first && ordinal < end ? bytesOf(ordinal) : 0));
}
