import { z } from 'zod';

/** Coordination goes over libp2p. Bytes go over the bulk lane. */
export type Lane = 'control' | 'bulk';

/** One thing that a member can ask of another. A change of shape that old members cannot read takes a new name. */
export interface Procedure<Request, Reply> {
  name: string;
  request: z.ZodType<Request>;
  reply: z.ZodType<Reply>;
  /** The longest that a call may take. A feed runs until either side ends it. */
  deadlineMs?: number;
  /** How long the other member may be wholly silent before it counts as gone. */
  patienceMs?: number;
}

export function procedure<Request, Reply>(definition: Procedure<Request, Reply>): Procedure<Request, Reply> {
  return definition;
}

export interface Caller {
  /** Authenticated by the lane. */
  peerId: string;
  /** Aborts when the caller gives up or goes away. */
  signal: AbortSignal;
}

export interface Message<Header> {
  header: Header;
  /** Whoever is sent one gets a share in its buffer, and may `release` it. */
  body?: Uint8Array;
  /** Set on a reply whose handler gives up its own share. */
  isGiven?: boolean;
}

export const peerIdSchema = z.string().regex(/^12D3KooW[1-9A-HJ-NP-Za-km-z]{44}$/);
export const countSchema = z.int().nonnegative();
export const bytesSchema = (length?: number) =>
  z.custom<Uint8Array>((value) => value instanceof Uint8Array && (length === undefined || value.length === length));

const remedyPart = z.string().min(1).max(2000);

/** An older member sends none. The message says all that they do, so bad ones are dropped and cost nothing else. */
export const remediesSchema = z
  .array(z.object({ kind: remedyPart, text: remedyPart, host: remedyPart.optional(), member: remedyPart.optional() }))
  .max(64)
  .optional()
  .catch(undefined);
