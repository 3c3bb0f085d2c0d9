import { hash } from 'node:crypto';
import { z } from 'zod';
import type { Random } from '../../p2p/ports.ts';
import { MiB } from '../base/sizes.ts';

export const CHUNK_BYTES = MiB;

export const PRIVATE_MARK = 'x';
const VERSION_DIGITS = 8;

export const idSchema = z.string().regex(/^[0-9a-f]{32}$/);
/** For what stays on this machine, where a private dataset may be named too. */
export const anyDatasetSchema = z.string().regex(/^[0-9a-fx][0-9a-f]{31}$/);
/** A file's or a pack's id, or one that names a row of parity. */
export const blobSchema = z.string().regex(/^[0-9a-z_]{1,48}$/);
export const hashSchema = z.string().regex(/^[0-9a-f]{64}$/);

/** A chunk is part of a blob: one large file, or a pack of small ones. */
export interface ChunkId {
  dataset: string;
  blob: string;
  index: number;
}

export const chunkIdSchema = z.object({ dataset: idSchema, blob: blobSchema, index: z.int().nonnegative() });

export const keyOf = ({ dataset, blob, index }: ChunkId) => `${dataset}.${blob}.${index}`;

export const isParity = (blob: string) => blob.startsWith('p_');

export const hashOf = (bytes: Uint8Array | string): string => hash('sha256', bytes);

export const idOf = (...parts: unknown[]): string => hashOf(JSON.stringify(parts)).slice(0, 32);

export const randomId = (random: Random): string => random.bytes(16).toString('hex');

/** For added files: half of it is from a random `seed`, and half shows who made it. */
export const mintedIdOf = (peerId: string, seed: string): string =>
  seed.slice(0, 16) + idOf(seed.slice(0, 16), peerId).slice(0, 16);

export const isMintedBy = (dataset: string, peerId: string): boolean => dataset === mintedIdOf(peerId, dataset);

export const datasetIdOf = (canonicalSource: string): string => hashOf(canonicalSource).slice(0, 32);

/** For data that needed a login. It fails `idSchema`, so no message between members can name it. */
export const privateIdOf = (dataset: string): string => PRIVATE_MARK + dataset.slice(1);

export const isPrivate = (dataset: string): boolean => dataset.startsWith(PRIVATE_MARK);

/** What users see of a manifest's id. */
export const versionOf = (manifest: string): string => manifest.slice(0, VERSION_DIGITS);
