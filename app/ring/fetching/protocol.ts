import { z } from 'zod';
import { countSchema, peerIdSchema, procedure, remediesSchema } from '../../../p2p/wire/procedure.ts';
import { hashSchema, idSchema } from '../../catalog/ids.ts';

/** The most chunks in one pass over a file whose archive cannot start in the middle. */
export const LONGEST_PASS_CHUNKS = 8192;

/** A donor holds a range that it forwards in memory, so these are short. */
export const FORWARDED_RANGE_CHUNKS = 12;

export const failureSchema = z.object({
  code: z.string().max(100),
  message: z.string().max(20_000),
  remedies: remediesSchema,
  /** The files at fault, when the rest of the dataset may well be sound. */
  paths: z.array(z.string().max(4096)).max(256),
});

const peers = z.array(peerIdSchema).max(16);
const jobChunk = z.object({ ordinal: countSchema, hash: hashSchema.optional(), donors: peers });
const waiting = z.object({ waiting: z.string().max(2000) });
const report = z.union([
  z.object({ ordinal: countSchema, hash: hashSchema, holders: peers }),
  z.object({ ordinal: countSchema, failure: failureSchema }),
  waiting,
]);

/** Fetches these chunks from the archive, and sends each to its donors. Reports on each. */
export const fetchChunks = procedure({
  name: 'fetch.chunks/1',
  request: z.object({
    dataset: idSchema,
    manifest: idSchema,
    isStaging: z.boolean(),
    chunks: z.array(jobChunk).max(LONGEST_PASS_CHUNKS),
  }),
  reply: z.array(report),
});

const forwardReport = z.union([
  z.object({
    ordinal: countSchema,
    hash: hashSchema,
    ticket: countSchema,
    /** How long the chunk took, for a caller that joined a fetch under way and so cannot tell. */
    afterMs: z.number().min(0).optional(),
  }),
  waiting,
]);

/** Fetches these chunks from the archive, and holds them for the caller while the feed lasts. Any failure ends it. */
export const forward = procedure({
  name: 'fetch.forward/1',
  request: z.object({
    dataset: idSchema,
    manifest: idSchema,
    chunks: z.array(jobChunk.omit({ donors: true })).max(FORWARDED_RANGE_CHUNKS),
  }),
  reply: z.array(forwardReport),
});

/** The chunk with this ticket is the reply's body, once. */
export const takeForwarded = procedure({ name: 'fetch.take/1', request: countSchema, reply: z.null() });

/** Answers with how many connections to that archive the caller may open while the feed lasts. */
export const connections = procedure({
  name: 'fetch.connections/1',
  request: z.object({
    host: z.string().max(300),
    wanted: z.int().min(1),
    /** Asks for the answer again once another caller is waiting. Older members would not end the feed after that. */
    givesWay: z.boolean().optional(),
  }),
  reply: z.int().min(1),
  patienceMs: 2500,
});

export type JobChunk = z.infer<typeof jobChunk>;
export type Report = z.infer<typeof report>;
export type ForwardRequest = z.infer<typeof forward.request>;
export type ForwardReport = z.infer<typeof forwardReport>;
export type Failure = z.infer<typeof failureSchema>;
