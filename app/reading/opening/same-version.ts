// A manifest's id covers its files' times, which servers and editors move while the bytes stay. That makes no version.
import { ignore } from '../../../p2p/async.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import type { Layout } from '../../catalog/layout.ts';
import { byPath, hasOtherMode, type LeftOutFile, type Manifest, type ManifestFile } from '../../catalog/manifest.ts';
import type { Metadata } from '../../ring/metadata/metadata.ts';

export interface VersionParts {
  catalog: Pick<Catalog, 'versions'>;
  metadata: Pick<Metadata, 'create' | 'layout'>;
}

const haveSame = <Item>(a: readonly Item[], b: readonly Item[], isSame: (a: Item, b: Item) => boolean) =>
  a.length === b.length && a.every((item, at) => isSame(item, b[at] as Item));

const isSameEntry = (a: LeftOutFile, b: LeftOutFile) =>
  a.path === b.path &&
  a.url === b.url &&
  a.checksum === b.checksum &&
  haveSame(a.mirrors ?? [], b.mirrors ?? [], Object.is);

const isSameFile = (a: ManifestFile, b: ManifestFile) =>
  isSameEntry(a, b) &&
  a.size === b.size &&
  a.validator === b.validator &&
  a.pass === b.pass &&
  a.ranged === b.ranged &&
  !a.needsLogin === !b.needsLogin &&
  !hasOtherMode(a, b);

/** What only one of the two records, as where the older was written before such things were kept, is no difference. */
function isSameVersion(known: Layout, { isTree, files, leftOut = [], emptyFolders }: Manifest): boolean {
  return (
    known.isTree === isTree &&
    haveSame(known.files, files.toSorted(byPath), isSameFile) &&
    haveSame(known.leftOut, leftOut.toSorted(byPath), isSameEntry) &&
    (!known.emptyFolders || !emptyFolders || haveSame(known.emptyFolders, emptyFolders.toSorted(), Object.is))
  );
}

export async function currentOf({ catalog, metadata }: VersionParts, dataset: string): Promise<Layout | undefined> {
  const [current] = catalog.versions(dataset);
  return current && metadata.layout(dataset, current.manifest).catch(ignore);
}

/** The dataset's current version, if `manifest` says nothing new. */
export async function currentIfSame(
  parts: VersionParts,
  dataset: string,
  manifest: Manifest,
): Promise<Layout | undefined> {
  if (parts.catalog.versions(dataset)[0]?.files !== manifest.files.length) return undefined;
  const layout = await currentOf(parts, dataset);
  return layout && isSameVersion(layout, manifest) ? layout : undefined;
}

/** The current version, or else a new one. */
export const versionFor = async (parts: VersionParts, dataset: string, manifest: Manifest): Promise<Layout> =>
  (await currentIfSame(parts, dataset, manifest)) ?? parts.metadata.create(dataset, manifest);
