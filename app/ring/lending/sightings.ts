import { ignore } from '../../../p2p/async.ts';
import type { ListedFile } from '../../archives/source.ts';
import type { Layout, Place } from '../../catalog/layout.ts';
import { isAtSameAddress } from '../../catalog/recipe.ts';
import { VERSION } from '../../catalog/records.ts';
import type { Metadata } from '../metadata/metadata.ts';
import { type ChecksumParts, trueChecksums } from './checksums.ts';
import type { FileIndex } from './file-index.ts';
import { addressKeyOf, checksumKeyOf, type Hit, stateHintOf } from './protocol.ts';
import type { Views } from './views.ts';

/** Where the ring has, or has had, a file. The latest come first. */
export interface Sightings {
  /** Any state of its address, unless the state that is sought is known. */
  byAddress: Place[];
  /** Files that are known to have its checksum. */
  byChecksum: Place[];
}

export interface SightingParts extends ChecksumParts {
  metadata: Pick<Metadata, 'document' | 'layout'>;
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
  const { catalog, metadata, fileIndex, views } = parts;
  const sought = files
    .filter(({ size, url }) => size !== 0 && url !== '')
    .map((file) => ({ file, address: addressKeyOf(file.url), sum: file.checksum && checksumKeyOf(file.checksum) }));
  const keys = sought.flatMap(({ address, sum }) => (sum ? [address, sum] : [address]));
  const hits = isPrivate ? fileIndex.findPrivate(keys) : await fileIndex.find(keys, signal);

  const layoutOf = once<Layout>(({ dataset, manifest }) => metadata.layout(dataset, manifest));
  const versionOf = once(async (hit) => {
    if (!catalog.ofVersion(VERSION, hit.dataset, hit.manifest)) return undefined;
    const view = await views.open(hit);
    return { view, checksumsOf: await trueChecksums(parts, view) };
  });
  const found = new Map<File, Sightings>();
  for (const { file, address, sum } of sought) {
    const sightings: Sightings = { byAddress: [], byChecksum: [] };
    const state = file.checksum ? 0 : stateHintOf(file);
    for (const hit of hits.get(address) ?? []) {
      const layout = state === 0 || state === hit.state ? await layoutOf(hit) : undefined;
      const seen = layout?.files[hit.file];
      if (layout && seen && isAtSameAddress(seen, file)) sightings.byAddress.push({ layout, index: hit.file });
    }
    for (const hit of (sum && hits.get(sum)) || []) {
      const version = await versionOf(hit);
      const place = version?.checksumsOf(hit.file).includes(file.checksum ?? '') && version.view.placeOf(hit.file);
      const size = version?.view.files[hit.file]?.size;
      if (place && (file.size ?? size) === size) sightings.byChecksum.push(place);
    }
    if (sightings.byAddress.length + sightings.byChecksum.length > 0) found.set(file, sightings);
  }
  return found;
}
