import type { Layout } from '../../catalog/layout.ts';
import { recipeSchema } from '../../catalog/recipe.ts';
import type { Views } from '../../ring/lending/views.ts';
import type { Metadata } from '../../ring/metadata/metadata.ts';
import type { Lease } from './lease-folder.ts';

export interface LeasedLayoutParts {
  metadata: Metadata;
  views: Pick<Views, 'assemble'>;
}

/** The layout that a lease was written from. No other member is asked, as the agent's start waits for this. */
export async function layoutOfLease(
  { metadata, views }: LeasedLayoutParts,
  { dataset, version, recipe }: Lease,
): Promise<Layout | undefined> {
  const isHere = (owner: string, id: string) => metadata.known.manifestIds(owner).includes(id);
  const manifest = metadata.known.manifestIds(dataset).find((id) => id.startsWith(version));
  if (manifest === undefined || (recipe && !isHere(dataset, recipe))) return undefined;
  const plain = await metadata.layout(dataset, manifest);
  if (!recipe) return plain;
  const { layouts } = await metadata.document(dataset, recipe, recipeSchema);
  return layouts.every((each) => isHere(...each)) ? views.assemble(plain, recipe) : undefined;
}
