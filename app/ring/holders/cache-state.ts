import { ignore, successes } from '../../../p2p/async.ts';
import type { Ring } from '../../../p2p/ring.ts';
import type { CacheSummary, ChunkMapView, Holder, Presence } from '../../api/views.ts';
import { inGroups, numbersIn, type Run, runsOf, sum } from '../../base/runs.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import { isParity, isPrivate } from '../../catalog/ids.ts';
import type { Layout } from '../../catalog/layout.ts';
import type { Store } from '../../store/store.ts';
import { MOST_DATASETS_IN_SURVEY } from '../donor/protocol.ts';
import { pausedDonors } from '../donor/standing.ts';
import { patching } from '../homes/protocol.ts';
import { ChunkMap, type MappedChunk, survey } from './chunk-map.ts';
import { cachedIn, heldOf, type Maps, servableIn } from './coverage.ts';

interface Parts {
  ring: Pick<Ring, 'clock' | 'donors' | 'members' | 'nearest' | 'peerId' | 'presence' | 'rpc'>;
  catalog: Catalog;
  openVersion(version: { dataset: string; manifest: string }): Promise<Layout>;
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
        map.add(ring.peerId, {
          ...chunk,
          cache: chunk.cache === 'local' ? 'local' : 'home',
          indexes: [chunk.index],
          sizes: [chunk.bytes],
        });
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
    const { ring, catalog, openVersion } = this.#parts;
    const datasetsOf = (dataset: string) => [dataset, ...catalog.loans.lendersTo(dataset)];
    const maps = await this.mapsOf(
      [...new Set(rows.flatMap(({ dataset }) => datasetsOf(dataset)))],
      ring.donors(),
      silent,
    );
    const summaryOf = async (row: (typeof rows)[number]) => {
      const { dataset, bytes } = row;
      const map = maps.get(dataset) ?? new ChunkMap();
      const heldBytes = sum(map.all(), (chunk) => (isParity(chunk.blob) ? 0 : chunk.bytes));
      const isAllOrNothing = heldBytes === 0 || (heldBytes === bytes && catalog.versions(dataset).length === 1);
      const layout =
        isAllOrNothing && datasetsOf(dataset).length === 1 ? undefined : await openVersion(row).catch(ignore);
      const cachedBytes = layout ? cachedIn(layout, maps, [0, layout.chunks]) : Math.min(bytes, heldBytes);
      const usedAt = (layout?.datasets ?? [dataset]).flatMap((each) => maps.get(each)?.usedAt ?? []);
      return { cachedBytes, lastUsedAt: usedAt.length > 0 ? Math.max(...usedAt) : null };
    };
    return Promise.all(rows.map(summaryOf));
  }

  /** Of the files `files`. What parity can rebuild counts as cached. */
  async presence(layout: Layout, files: Run): Promise<Presence> {
    const run = layout.ordinalsOfFiles(files);
    const maps = await this.#servingMapsOf([...layout.storedRuns([run]).keys()]);
    const selected = new Set(layout.files.slice(...files));
    const bytes = sum(selected, ({ size }) => size);
    const bytesOf = (ordinal: number) =>
      sum(layout.pieces(ordinal), (piece) => (selected.has(piece.file) ? piece.bytes : 0));
    const cachedBytes = cachedIn(layout, maps, run, bytesOf);
    return {
      state: cachedBytes === bytes ? 'full' : cachedBytes > 0 ? 'partial' : 'absent',
      bytes,
      cachedBytes,
      home: this.homeOf(layout.dataset),
      holders: this.#holders(layout, maps, run).map(({ runs: _, ...holder }) => holder),
    };
  }

  /** For each plain layout, the chunks that the ring can serve now. */
  async servableOf(layouts: Layout[]): Promise<Map<Layout, Set<number>>> {
    const maps = await this.#servingMapsOf(layouts);
    return new Map(layouts.map((layout) => [layout, servableIn(layout, maps.get(layout.dataset))]));
  }

  /** Each chunk that donors hold of the version, once, with its parity. */
  async chunksOf(layout: Layout): Promise<MappedChunk[]> {
    const held = heldOf(layout, await this.mapsOf(layout.datasets), [0, layout.chunks]);
    return [...new Set(held.map(({ chunk }) => chunk))];
  }

  async view(layout: Layout): Promise<ChunkMapView> {
    const { chunks } = layout;
    const patchingIn = async (stored: Layout) => {
      const { dataset, manifest } = stored;
      const runs = await this.#parts.ring.rpc.call(this.homeOf(dataset), patching, { dataset, manifest });
      const ordinals = numbersIn(runs.map(([start, end]) => [start, Math.min(end, stored.chunks)]));
      return [...ordinals].flatMap((ordinal) => layout.ordinalsOfStored(stored, ordinal));
    };
    const [maps, beingPatched] = await Promise.all([
      this.mapsOf(layout.datasets),
      successes(layout.layouts.map(patchingIn)),
    ]);
    const holders = this.#holders(layout, maps, [0, chunks]);
    return { chunks, holders, patching: runsOf(beingPatched.flat().sort((a, b) => a - b)) };
  }

  homeOf(dataset: string): string {
    const { ring } = this.#parts;
    return (!isPrivate(dataset) && ring.nearest(dataset)[0]) || ring.peerId;
  }

  #servingMapsOf(layouts: Layout[]): Promise<Maps> {
    const { ring } = this.#parts;
    const paused = pausedDonors(ring);
    const serving = ring.donors().filter((donor) => !paused.includes(donor));
    return this.mapsOf([...new Set(layouts.map(({ dataset }) => dataset))], serving);
  }

  #holders(layout: Layout, maps: Maps, run: Run): (Holder & { runs: Run[] })[] {
    const held = new Map<string, { bytes: number; ordinals: number[] }>();
    for (const { chunk, ordinals } of heldOf(layout, maps, run)) {
      for (const peerId of [...chunk.home, ...chunk.local]) {
        const holder = held.get(peerId) ?? { bytes: 0, ordinals: [] };
        held.set(peerId, holder);
        holder.bytes +=
          layout.recipe && ordinals.length > 0 ? sum(ordinals, (each) => layout.bytesIn(each)) : chunk.bytes;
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
