// What an owner and its donors say to each other. A donor sees opaque blobs, and one register fenced by epochs.
import { z } from 'zod';
import { bytesSchema, countSchema as count, type Procedure } from '../../../p2p/wire/procedure.ts';
import { CodedError } from '../../base/errors.ts';
import { KiB, MiB } from '../../base/sizes.ts';
import { PIECES } from './coding/soliton.ts';

export const MAX_BLOB_BYTES = 2 * MiB;
export const MAX_ROOT_BYTES = 128 * KiB;
export const BLOB_ID_BYTES = 8;
export const MAC_BYTES = 16;
export const NO_BODY = new Uint8Array();
/** A donor keeps room that a writer reserved for this long after it last heard of it. */
export const RESERVATION_MS = 120_000;

/** `superseded`: a later epoch has been promised. `not-enrolled`: no such disk here. `not-held`: no such blob. */
type RefusalCode = 'superseded' | 'not-enrolled' | 'not-held';
export class Refusal extends CodedError<RefusalCode> {}
export const isRefusal = (error: unknown, code: RefusalCode) => error instanceof CodedError && error.code === code;

const hex = (length: number) => z.string().regex(new RegExp(`^[0-9a-f]{${2 * length}}$`));
const done = z.null();

export const blobId = hex(BLOB_ID_BYTES);
/** Lets one read a disk's blobs on one donor. It is the hash of the token, which lets one change them. */
const handle = hex(16);
const writer = z.object({ token: hex(32), epoch: count });
export type Writer = z.infer<typeof writer>;

const sealedRoot = z.object({ epoch: count, sequence: count, sealed: bytesSchema() });
const register = z.object({ promised: count, root: sealedRoot.nullable() });
export type SealedRoot = z.infer<typeof sealedRoot>;
export type Register = z.infer<typeof register>;

/** `asOf` orders replies that overtake each other. */
const reservation = z.object({ bytes: count, asOf: z.number() });
export type Reservation = z.infer<typeof reservation>;

/** Decides which room a blob may take when the donation is full. */
const purpose = z.enum(['write', 'repair', 'compaction', 'table']);
export type Purpose = z.infer<typeof purpose>;

const source = z.object({ donor: z.string().max(128), handle, id: blobId, fragments: count.min(1).max(PIECES) });
const recipe = z.object({
  fragmentBytes: count.min(16).max(8224).multipleOf(16),
  /** Shares of one segment. Their fragments are numbered end to end. */
  sources: z.array(source).min(1).max(PIECES),
  /** The fragments to combine. */
  picks: z.array(count).length(PIECES),
  /** For each new fragment, which picks to XOR. */
  masks: z.array(z.int32()).min(1).max(PIECES),
  /** Which sectors of the segment still matter. The others become zeros. */
  indexes: z.array(count.max(255)).min(1).max(256),
});
export type Recipe = z.infer<typeof recipe>;

const withDeadline =
  (deadlineMs: number) =>
  <Q, R>(name: string, request: z.ZodType<Q>, reply: z.ZodType<R>): Procedure<Q, R> => {
    return { name: `disks.${name}/1`, request, reply, deadlineMs };
  };
const quick = withDeadline(15_000);
const slow = withDeadline(60_000);

export const calls = {
  enrol: quick('enrol', writer, done),
  peek: quick('peek', z.object({ handle }), register),
  promise: quick('promise', writer, register),
  /** Succeeds while the epoch is current. */
  confirm: quick('confirm', writer, done),
  reserve: quick('reserve', writer.extend({ bytes: count.max(256 * MiB) }), reservation),
  drop: slow('drop', writer.extend({ ids: z.array(blobId).max(4096) }), done),
  /** Deletes the donor's part, unless another member has opened the disk since that epoch. */
  forget: slow('forget', writer, done),
  /** From a donor to the disk's writer, again and again until the donor has been told to forget the disk. */
  evacuate: slow('evacuate', z.object({ handle }), z.object({ bytesLeft: count })),
};

export const transfers = {
  put: slow('put', writer.extend({ id: blobId, purpose }), reservation),
  get: slow('get', z.object({ handle, id: blobId, offset: count, length: count.max(MAX_BLOB_BYTES) }), done),
  /** The reply's body is blob ids in order, end to end. It is empty at the end. */
  list: slow('list', writer.extend({ after: z.string().max(2 * BLOB_ID_BYTES) }), done),
  commit: slow('commit', writer.extend({ sequence: count }), done),
  /** The body is the owner's MAC for each index, or empty. The reply is the SHA-256 of the new share. */
  recombine: slow('recombine', writer.extend({ id: blobId, recipe }), hex(32)),
};

/** A share is one record for each sector of its segment: some fragments, then the owner's MAC over them. */
export const recordBytesOf = (fragments: number, fragmentBytes: number) => fragments * fragmentBytes + MAC_BYTES;

/** Whole blocks, and an entry in a folder. */
export const diskUseOf = (fileBytes: number) => Math.ceil(fileBytes / 4096) * 4096 + 64;
