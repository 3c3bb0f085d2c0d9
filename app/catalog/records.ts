// What every member knows of every dataset.
import { z } from 'zod';
import { decodeValue } from '../../p2p/log/operation.ts';
import type { Change, RecordKind } from '../../p2p/log/record-log.ts';
import { countSchema, peerIdSchema } from '../../p2p/wire/procedure.ts';
import { MOST_COPIES, MOST_PARITY } from '../api/protection.ts';
import { LONGEST_DESCRIPTION, LONGEST_TAG, MOST_TAGS } from '../api/search.ts';
import { aboutSchema, listOriginSchema, omissionsSchema } from '../base/about.ts';
import { CLASSES } from '../base/classes.ts';
import { anyDatasetSchema, idSchema } from './ids.ts';

export const MOST_LENDERS_IN_RECORD = 256;
/** As many as fit in a value. */
export const MOST_AUTHORS_SEEN = 200;

const kind = <Value>(name: string, schema: z.ZodType<Value>): RecordKind<Value> => ({ name, schema });

const datasetSchema = z.object({
  source: z.string().max(8192),
  /** Set for files that a member added. They have no archive, and are never evicted. */
  owner: peerIdSchema.optional(),
  /** The ring's default class when it was registered, if one was set. Any class that a member chooses outranks it. */
  class: z.enum(CLASSES).optional(),
  /** The name that Larder chose for it, where its user gave none. */
  defaultName: z.string().optional(),
  /** The added dataset whose versions this one continues. */
  succeeds: idSchema.optional(),
  /** A user of a shared server brought it. No member has vouched for its addresses. */
  byGuest: z.literal(true).optional(),
  /** Added data that a checkpoint had forgotten, and that a member has written anew. */
  isRescued: z.literal(true).optional(),
});

const versionSchema = z.object({
  bytes: countSchema,
  files: countSchema,
  isTree: z.boolean(),
  /** Later than that of every version that its author knew, so it also orders them. */
  createdAt: countSchema,
  /** Whether every published checksum has been seen to hold. From then on the chunks' hashes vouch for them. */
  verified: z.boolean(),
  /** Set when its author stored it by a recipe. */
  borrows: z.literal(true).optional(),
});

export const protectionSchema = z.object({
  class: z.enum(CLASSES),
  copies: z.int().min(1).max(MOST_COPIES).optional(),
  parity: z.int().min(0).max(MOST_PARITY).optional(),
});

export type DatasetRecord = z.infer<typeof datasetSchema>;
export type VersionRecord = z.infer<typeof versionSchema>;
export type Protection = z.infer<typeof protectionSchema>;

/** Keyed by dataset, as are PROTECTION, PIN and STEP. */
export const DATASET = kind('dataset', datasetSchema);
export const PROTECTION = kind('protection', protectionSchema);
/** The newest of its version pins. Release 0.1.0 knows no other kind. */
export const PIN = kind('pin', z.object({ manifest: idSchema, by: peerIdSchema, bytes: countSchema }));
/**
 * Makes its author's next `count` operations one step. `seen` has the last clock that it knew of each author on this dataset.
 * Past `MOST_AUTHORS_SEEN` that is left out, and means all.
 */
export const STEP = kind(
  'step',
  z.object({ count: countSchema, seen: z.record(peerIdSchema, countSchema).optional() }),
);
/** Keyed `dataset/manifest`. */
export const VERSION = kind('version', versionSchema);
/** Keyed `dataset/manifest/member`, so that each member's pin is its own. It has what the pin costs. */
export const VERSION_PIN = kind('version-pin', z.object({ bytes: countSchema }));
/**
 * Keyed by dataset, or `dataset/manifest` for one version. It has the name and the pins that a restore puts back.
 * A tombstone on a version's key restores it, unless its step has one for the `version` too.
 */
export const TRASH = kind(
  'trash',
  z.object({ name: z.string(), pins: z.array(z.object({ manifest: idSchema, bytes: countSchema })) }),
);
/** Keyed `dataset/manifest/recipe/page`. It names the datasets whose chunks the recipe uses, so that they are not freed. */
export const RECIPE = kind('recipe', z.object({ lenders: z.array(anyDatasetSchema).max(MOST_LENDERS_IN_RECORD) }));
/** Keyed `dataset/manifest`: the id of the SHA-256s that have been computed for its files. */
export const CHECKSUMS = kind('checksums', idSchema);
/** Keyed `dataset/manifest/dataset/manifest`, a version and a plain layout that stores it: the root of its chunks' hashes. */
export const SEAL = kind('seal', idSchema);
/** Keyed `dataset/manifest`, as each version of a record has its own DOI and citation. */
export const ABOUT = kind('about', aboutSchema);
/** Keyed `dataset/manifest`. */
export const LIST_ORIGIN = kind('list-origin', listOriginSchema);
/** Keyed `dataset/manifest`. One with no problems clears it. */
export const OMISSIONS = kind('omissions', omissionsSchema);
/** Keyed by dataset: how often its archive is checked. Its author may do that with its own logins. */
export const FOLLOW = kind('follow', z.enum(['daily', 'weekly', 'off']));
/** Keyed by dataset, as TAGS is. The empty text clears it. */
export const DESCRIPTION = kind('description', z.string().max(LONGEST_DESCRIPTION));
export const TAGS = kind('tags', z.array(z.string().min(1).max(LONGEST_TAG)).max(MOST_TAGS));
/** They only tell of a dataset. The last stands, and none keeps anything from a removal or goes with one. */
export const REMARKS: RecordKind<unknown>[] = [ABOUT, DESCRIPTION, FOLLOW, LIST_ORIGIN, OMISSIONS, TAGS];
/** One for the ring, with the empty key. */
export const RING_CLASS = kind('default-class', z.enum(CLASSES));
/** Keyed `name/dataset`, so that a name given to two datasets during a partition loses neither. */
export const NAME = kind('name', z.literal(true));

const KINDS = new Map<string, RecordKind<unknown>>(
  [CHECKSUMS, DATASET, NAME, PIN, PROTECTION, RECIPE, SEAL, STEP, TRASH, VERSION, VERSION_PIN, ...REMARKS].map(
    (each) => [each.name, each],
  ),
);

export const datasetOf = ({ kind, key }: Change): string | undefined =>
  KINDS.has(kind) ? (key.split('/')[kind === NAME.name ? 1 : 0] ?? '') : undefined;

export const pinKeyOf = (dataset: string, manifest: string, member: string): string =>
  `${dataset}/${manifest}/${member}`;

/** For a key that starts `dataset/manifest`. Empty for a dataset's own. */
export const manifestIn = (key: string): string => key.split('/')[1] ?? '';

/** The `dataset/manifest` that a key starts with. */
export const versionIn = (key: string): string => key.split('/', 2).join('/');

/** A value that cannot be read removes a record as surely as a tombstone does. */
export function isRemoval({ kind, value }: Change): boolean {
  const schema = KINDS.get(kind)?.schema;
  return !schema || decodeValue(schema, value) === undefined;
}
