// What the ring already knows of listed files, which saves asking their archive, or makes up for it.
import { ignore } from '../../../p2p/async.ts';
import type { KnownState, ListedFile, RemoteFile } from '../../archives/source.ts';
import { fileAt } from '../../catalog/layout.ts';
import { isAtSameAddress } from '../../catalog/recipe.ts';
import { type SightingParts, type Sightings, sightingsOf } from '../../ring/lending/sightings.ts';

/** A checksum that is known to hold says all that there is to know. */
export function byChecksum(file: ListedFile, sightings?: Sightings): RemoteFile | undefined {
  const [seen] = sightings?.byChecksum.map(fileAt) ?? [];
  if (!seen) return undefined;
  // Should it ever be fetched, reading from the start works at any archive.
  return { ...file, size: seen.size, ranged: isAtSameAddress(seen, file) && seen.ranged };
}

/** The states in which the ring has seen the address, the latest first. */
export function statesOf(sightings?: Sightings): KnownState[] {
  const seen = sightings?.byAddress.map(fileAt) ?? [];
  return seen.flatMap((file) => knownStateOf(file) ?? []);
}

export function knownStateOf(file: Omit<KnownState, 'validator'> & { validator?: string }): KnownState | undefined {
  const { size, validator, ranged, needsLogin } = file;
  return validator ? { size, validator, ranged, needsLogin } : undefined;
}

/** For a listing, which may have to look at a file before it knows that it is one. */
export const knownAtIn = (parts: SightingParts) => async (url: string | URL) => {
  const file = { url: `${url}` };
  return statesOf((await sightingsOf(parts, [file]).catch(ignore))?.get(file));
};
