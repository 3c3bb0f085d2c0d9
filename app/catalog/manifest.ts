import { deflateSync, inflateSync } from 'node:zlib';
import { z } from 'zod';
import type { RemoteFile } from '../archives/source.ts';
import { type Attributes, LATEST_TIME } from '../base/attributes.ts';
import type { Checksum } from '../base/checksum.ts';
import { LarderError } from '../base/errors.ts';
import { remedy, say } from '../base/remedies.ts';
import { MiB } from '../base/sizes.ts';
import { hashOf, idOf, idSchema } from './ids.ts';

const FORMAT = 1;
const MAX_FILES = 1_000_000;
export const MAX_MANIFEST_BYTES = 256 * MiB;

export const isSafePath = (path: string) =>
  !/[\0\\]/.test(path) && path.split('/').every((part) => part !== '' && part !== '.' && part !== '..');

const url = z.string().max(8192);
const path = z.string().max(4096).refine(isSafePath);
const fileSchema = z.object({
  path,
  /** Empty for a file that was added, and so has no archive. */
  url,
  mirrors: z.array(url).max(64).optional(),
  size: z.int().nonnegative(),
  validator: z.string().max(1024).optional(),
  checksum: z.custom<Checksum>((text) => /^(md5|sha1|sha256|sha512):[0-9a-f]{32,128}$/.test(`${text}`)).optional(),
  ranged: z.boolean(),
  needsLogin: z.boolean().optional(),
  /** Random, for a file that nothing else tells apart from its other states. It was fetched in one pass. */
  pass: idSchema.optional(),
  // These two are no part of the file's id.
  modifiedAt: z.int().min(0).max(LATEST_TIME).optional(),
  executable: z.boolean().optional(),
});

/** Enough to try again. Its address is empty if it needed a login. */
const leftOutSchema = fileSchema.pick({ path: true, url: true, mirrors: true, checksum: true });
export type LeftOutFile = z.infer<typeof leftOutSchema>;

const manifestSchema = z.object({
  format: z.literal(FORMAT),
  isTree: z.boolean(),
  files: z
    .array(fileSchema)
    .min(1)
    .max(MAX_FILES)
    .refine((files) => files.every(({ path }, at) => at === 0 || (files[at - 1]?.path ?? '') < path)),
  leftOut: z.array(leftOutSchema).max(MAX_FILES).optional(),
  emptyFolders: z.array(path).max(MAX_FILES).optional(),
});

export type ManifestFile = z.infer<typeof fileSchema> & RemoteFile;

/** One version's files, in the order of their paths. */
export interface Manifest {
  isTree: boolean;
  files: ManifestFile[];
  /** Files that the source lists, and that could not be had. */
  leftOut?: LeftOutFile[];
  /** Folders with nothing in them. Absent, and not empty, where the source does not tell. */
  emptyFolders?: string[];
}

/** A manifest as it is stored and sent. Its id is the hash of its text, so any member can supply it. */
export interface PackedManifest {
  id: string;
  packed: Uint8Array;
}

/** A checksum is enough, so a file keeps its chunks where each version of a dataset has new URLs. */
export const fileIdOf = ({ pass, url, size, validator, checksum }: ManifestFile): string =>
  pass ?? (checksum ? idOf(size, checksum) : idOf(size, url, validator));

/** A bit that only one of the two records has not changed. */
export const hasOtherMode = (a: Attributes, b: Attributes): boolean =>
  a.executable !== undefined && b.executable !== undefined && a.executable !== b.executable;

export const byPath = (a: LeftOutFile, b: LeftOutFile) => (a.path < b.path ? -1 : 1);

/** `manifest` is what unpacking would give, which for a large tree saves as much memory again. */
export function packManifest({
  isTree,
  files,
  leftOut = [],
  emptyFolders,
}: Manifest): PackedManifest & { manifest: Manifest } {
  const sorted = files.toSorted(byPath);
  const gaps = leftOut.length > 0 ? { leftOut: leftOut.toSorted(byPath) } : {};
  const folders = emptyFolders && { emptyFolders: emptyFolders.toSorted() };
  const parsed = manifestSchema.safeParse({ format: FORMAT, isTree, files: sorted, ...gaps, ...folders });
  if (!parsed.success) {
    const [list, at, field] = parsed.error.issues[0]?.path ?? [];
    if (list === 'emptyFolders') throw refusal('There are too many empty folders, or the path of one is not allowed.');
    const path = typeof at === 'number' ? (list === 'leftOut' ? gaps.leftOut : sorted)?.[at]?.path : undefined;
    throw refusal(
      path === undefined
        ? `A dataset holds from 1 to ${MAX_FILES} files, each with a path of its own; this has ${files.length}.`
        : `The ${String(field)} of ${JSON.stringify(path.slice(0, 200))} is too long or not allowed.`,
    );
  }
  const text = textIfReadable(parsed.data);
  if (text === undefined) {
    throw refusal(
      `The paths and addresses of these ${files.length} files take more than the ${MAX_MANIFEST_BYTES / MiB} MiB that one dataset's list may have. Make each subfolder a dataset of its own.`,
    );
  }
  return { id: hashOf(text).slice(0, 32), packed: deflateSync(text, { level: 1 }), manifest: parsed.data };
}

const refusal = (cause: string) =>
  new LarderError('bad-list', say`${cause} ${remedy.exclude}, or list the ones that you want.`);

/** Undefined if it is more than `unpackManifest` inflates. */
function textIfReadable(manifest: Manifest): string | undefined {
  try {
    const text = JSON.stringify(manifest);
    return Buffer.byteLength(text) <= MAX_MANIFEST_BYTES ? text : undefined;
  } catch (error) {
    // It is longer than any string can be.
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}

export function unpackManifest({ id, packed }: PackedManifest): Manifest {
  let stored: { format?: unknown } | undefined;
  try {
    const text = inflateSync(packed, { maxOutputLength: MAX_MANIFEST_BYTES });
    if (hashOf(text).startsWith(id)) stored = JSON.parse(text.toString());
    return manifestSchema.parse(stored);
  } catch (cause) {
    if (typeof stored?.format === 'number' && stored.format > FORMAT) {
      throw new LarderError('newer-format', 'A newer Larder staged this dataset. Upgrade Larder to read it.');
    }
    throw new LarderError('bad-message', "This dataset's list of files is damaged.", { cause });
  }
}

/** Whether it takes a member's own login, mount or command to reach the file. */
export const needsOwnAccess = ({ url, needsLogin }: ManifestFile): boolean =>
  !!needsLogin || !/^(https?|ftps?|s3):/.test(url);
