import { ignore } from '../../../p2p/async.ts';
import type { Clock } from '../../../p2p/ports.ts';
import type { ListedFile } from '../../archives/source.ts';
import { inGroups } from '../../base/runs.ts';
import type { Layout, Place } from '../../catalog/layout.ts';
import { isAtSameAddress } from '../../catalog/recipe.ts';
import { VERSION } from '../../catalog/records.ts';
import { ambiguousChecksums, type ChecksumParts, trueChecksums } from './checksums.ts';
import type { FileIndex } from './file-index.ts';
import { addressKeyOf, checksumKeyOf, type Hit, MOST_KEYS, stateHintOf } from './protocol.ts';
import type { Views } from './views.ts';

/** Where the ring has, or has had, a file. The latest come first. */
export interface Sightings {
  /** Any state of its address, unless the state that is sought is known. */
  byAddress: Place[];
  /** Files that are known to have its checksum. */
  byChecksum: Place[];
}

export interface SightingParts extends ChecksumParts {
  clock: Clock;
  fileIndex: Pick<FileIndex, 'find' | 'findPrivate'>;
  views: Pick<Views, 'open'>;
}

type Sought = Pick<ListedFile, 'url' | 'size' | 'validator' | 'checksum'>;

/** Runs `load` once for each subject. What cannot be had is no sighting. */
function once<Loaded>(load: (hit: Hit) => Promise<Loaded | undefined>) {
  const loaded = new Map<string, Promise<Loaded | undefined>>();
  return (hit: Hit) => {
    const loading = loaded.get(hit.dataset + hit.manifest) ?? load(hit).catch(ignore);
    loaded.set(hit.dataset + hit.manifest, loading);
    return loading;
  };
}

/** Looks files up in the index, and keeps the hits that manifests and the signed log bear out. Most files have none. */
export async function sightingsOf<File extends Sought>(
  parts: SightingParts,
  files: readonly File[],
  { isPrivate = false, signal }: { isPrivate?: boolean; signal?: AbortSignal } = {},
): Promise<Map<File, Sightings>> {
  const { clock, catalog, metadata, fileIndex, views } = parts;
  const layoutOf = once<Layout>(({ dataset, manifest }) => metadata.layout(dataset, manifest));
  const versionOf = once(async (hit) => {
    if (!catalog.ofVersion(VERSION, hit.dataset, hit.manifest)) return undefined;
    const view = await views.open(hit);
    return { view, checksumsOf: await trueChecksums(parts, view) };
  });
  const ambiguousIn = once(async (hit) => {
    const layout = await layoutOf(hit);
    return layout && ambiguousChecksums(parts, layout);
  });
  const silent = new Set<string>();
  const found = new Map<File, Sightings>();
  async function sight(file: File, atAddress: Hit[] = [], withChecksum: Hit[] = []): Promise<void> {
    const sightings: Sightings = { byAddress: [], byChecksum: [] };
    const state = file.checksum ? 0 : stateHintOf(file);
    for (const hit of atAddress) {
      const layout = state === 0 || state === hit.state ? await layoutOf(hit) : undefined;
      const seen = layout?.files[hit.file];
      if (!layout || !seen || !isAtSameAddress(seen, file)) continue;
      const { checksum } = seen;
      const isSure = !checksum || checksum === file.checksum || (await ambiguousIn(hit))?.has(checksum) === false;
      if (isSure) sightings.byAddress.push({ layout, index: hit.file });
    }
    for (const hit of withChecksum) {
      const version = await versionOf(hit);
      const place = version?.checksumsOf(hit.file).includes(file.checksum ?? '') && version.view.placeOf(hit.file);
      const size = version?.view.files[hit.file]?.size;
      if (place && (file.size ?? size) === size) sightings.byChecksum.push(place);
    }
    if (sightings.byAddress.length + sightings.byChecksum.length > 0) found.set(file, sightings);
  }

  for (const group of inGroups(files, MOST_KEYS)) {
    const sought = group
      .filter(({ size, url }) => size !== 0 && url !== '')
      .map((file) => ({ file, address: addressKeyOf(file.url), sum: file.checksum && checksumKeyOf(file.checksum) }));
    const keys = sought.flatMap(({ address, sum }) => (sum ? [address, sum] : [address]));
    const hits = isPrivate ? fileIndex.findPrivate(keys) : await fileIndex.find(keys, signal, silent);
    for (const { file, address, sum = '' } of hits.size > 0 ? sought : [])
      await sight(file, hits.get(address), hits.get(sum));
    if (group.length === MOST_KEYS) await clock.breathe();
  }
  return found;
}
