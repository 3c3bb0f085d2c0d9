import { z } from 'zod';
import { CHUNK_BYTES } from '../../catalog/ids.ts';
import { prefixBytes } from './policies/prefix.ts';

/** Until they have been measured: a gigabit LAN, and a distant archive. */
const USUAL_CLIENT_BYTES_PER_SECOND = 110e6;
const USUAL_ARCHIVE = { latencySeconds: 1, bytesPerSecond: 10e6 };
/** An archive may be this much slower than it was, and the prefix still hides it. */
const ARCHIVE_MARGIN = 0.9;

const archiveSpeed = z.object({ latencySeconds: z.number().nonnegative(), bytesPerSecond: z.number().positive() });

/** What a reader has learnt about a dataset, and its donors need in order to rank and trim it. */
export const factsSchema = z.object({
  bytes: z.int().nonnegative(),
  chunks: z.int().nonnegative(),
  readAtRandom: z.boolean().optional(),
  /** False where a file can only be fetched from its start, so that no prefix spares any of the download. */
  isRanged: z.boolean().optional(),
  archive: archiveSpeed.optional(),
  clientBytesPerSecond: z.number().positive().optional(),
});

export type ArchiveSpeed = z.infer<typeof archiveSpeed>;
export type Facts = z.infer<typeof factsSchema>;

/** Readers know different things, so the newer facts fill in the older. */
export const mergeFacts = (older: Facts | undefined, newer: Facts): Facts => ({
  ...newer,
  readAtRandom: newer.readAtRandom ?? older?.readAtRandom,
  archive: newer.archive ?? older?.archive,
  clientBytesPerSecond: newer.clientBytesPerSecond ?? older?.clientBytesPerSecond,
});

/** The time to fetch `bytes` of the dataset again, with their share of the wait for the first byte. */
export function costSecondsOf(facts: Facts | undefined, bytes: number): number {
  const { latencySeconds, bytesPerSecond } = facts?.archive ?? USUAL_ARCHIVE;
  return bytes * (1 / bytesPerSecond + latencySeconds / Math.max(1, facts?.bytes ?? CHUNK_BYTES));
}

/** How many chunks hide the download of the rest. All of them, where that is not known. */
export function prefixChunksOf({ bytes, chunks, archive, ...facts }: Facts): number {
  if (archive === undefined || facts.readAtRandom || facts.isRanged === false || bytes === 0) return chunks;
  const prefix = prefixBytes(bytes, {
    latencySeconds: archive.latencySeconds,
    collectiveBytesPerSecond: ARCHIVE_MARGIN * archive.bytesPerSecond,
    clientBytesPerSecond: facts.clientBytesPerSecond ?? USUAL_CLIENT_BYTES_PER_SECOND,
  });
  return Math.min(chunks, Math.ceil((chunks * prefix) / bytes));
}
