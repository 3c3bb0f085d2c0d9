import { z } from 'zod';
import { bytesSchema, countSchema, peerIdSchema } from '../wire/procedure.ts';
import { isSignedBy, type Signer } from './signing.ts';

export const MOST_VALUE_BYTES = 16_384;

/** Sets one record. For each kind and key the highest (clock, author) wins, so operations merge in any order. */
export const operationSchema = z.object({
  author: peerIdSchema,
  /** Logical: past every clock that the author had seen, and past its own wall clock. */
  clock: countSchema,
  /** The clock of the author's operation before this one, which shows a gap. */
  previous: countSchema,
  kind: z.string().max(40),
  key: z.string().max(1024),
  /** JSON, or null for a tombstone. */
  value: z
    .string()
    .refine((text) => Buffer.byteLength(text) <= MOST_VALUE_BYTES)
    .nullable(),
  signature: bytesSchema(64),
});

export type Operation = z.infer<typeof operationSchema>;
type Unsigned = Omit<Operation, 'signature'>;

const signedPart = ({ author, clock, previous, kind, key, value }: Unsigned): [string, ...unknown[]] => [
  'larder record 1',
  ...[author, clock, previous, kind, key, value],
];

export function signed(operation: Unsigned, signer: Signer): Operation {
  return operationSchema.parse({ ...operation, signature: signer.sign(signedPart(operation)) });
}

export function isAuthentic(operation: Operation): boolean {
  return isSignedBy(operation.author, signedPart(operation), operation.signature);
}

/** Undefined for a tombstone, and for a value that this version cannot read. */
export function decodeValue<T>(schema: z.ZodType<T>, value: string | null | undefined): T | undefined {
  try {
    return value ? schema.safeParse(JSON.parse(value)).data : undefined;
  } catch {
    return undefined;
  }
}
