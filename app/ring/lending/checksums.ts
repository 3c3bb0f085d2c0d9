// The checksums that are known to hold for a version's files: published ones that were verified, and those that `lock` computed.
import { z } from 'zod';
import { ignore } from '../../../p2p/async.ts';
import { countSchema } from '../../../p2p/wire/procedure.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import { hashSchema } from '../../catalog/ids.ts';
import type { Layout } from '../../catalog/layout.ts';
import type { ManifestFile } from '../../catalog/manifest.ts';
import { CHECKSUMS, VERSION } from '../../catalog/records.ts';
import type { Metadata } from '../metadata/metadata.ts';

/** Each is the number of a file, and its SHA-256. */
export const computedSchema = z.object({ format: z.literal(1), sha256: z.array(z.tuple([countSchema, hashSchema])) });

export interface ChecksumParts {
  catalog: Catalog;
  metadata: Pick<Metadata, 'document' | 'layout'>;
}

export async function computedFor({ catalog, metadata }: ChecksumParts, { dataset, manifest }: Layout) {
  const id = catalog.ofVersion(CHECKSUMS, dataset, manifest);
  return new Map(id === undefined ? [] : (await metadata.document(dataset, id, computedSchema)).sha256);
}

/** Returns a way to get those of a file, by its number. */
export async function trueChecksums(parts: ChecksumParts, layout: Layout): Promise<(file: number) => string[]> {
  const isVerified = parts.catalog.ofVersion(VERSION, layout.dataset, layout.manifest)?.verified;
  const computed = await computedFor(parts, layout);
  return (file) => {
    const [published, sha256] = [isVerified && layout.files[file]?.checksum, computed.get(file)];
    return [...(published ? [published] : []), ...(sha256 ? [`sha256:${sha256}`] : [])];
  };
}

/**
 * The checksums that a dataset has given to more than one address, or state of an address. It stores those bytes once,
 * and nobody knows from which they came. Throws if a version that stands cannot be opened.
 */
export async function ambiguousChecksums({ catalog, metadata }: ChecksumParts, layout: Layout): Promise<Set<string>> {
  const { dataset } = layout;
  const firstSeen = new Map<string, ManifestFile>();
  const ambiguous = new Set<string>();
  for (const manifest of new Set([layout.manifest, ...catalog.manifestsEverOf(dataset)])) {
    const opening = metadata.layout(dataset, manifest);
    const version = await (catalog.ofVersion(VERSION, dataset, manifest) ? opening : opening.catch(ignore));
    for (const file of version?.files ?? []) {
      if (file.checksum === undefined) continue;
      const first = firstSeen.get(file.checksum) ?? file;
      firstSeen.set(file.checksum, first);
      if (first.url !== file.url || first.validator !== file.validator) ambiguous.add(file.checksum);
    }
  }
  return ambiguous;
}
