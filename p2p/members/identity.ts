import { generateKeyPairFromSeed } from '@libp2p/crypto/keys';
import { z } from 'zod';
import { RingError } from '../errors.ts';
import { type Operation, operationSchema } from '../log/operation.ts';
import { Signer } from '../log/signing.ts';
import type { NetworkStack } from '../network/network.ts';
import type { Random, Storage } from '../ports.ts';
import { peerIdSchema } from '../wire/procedure.ts';
import { invitedBySchema } from './invited-by.ts';

const FORMAT = 1;

const hex = z.codec(z.hex(), z.instanceof(Uint8Array), {
  decode: (text) => Uint8Array.from(Buffer.from(text, 'hex')),
  encode: (bytes) => Buffer.from(bytes).toString('hex'),
});

const stateSchema = z.object({
  format: z.literal(FORMAT),
  seed: hex,
  certificate: z.object({ cert: z.string(), key: z.string() }),
  ringKey: hex,
  founder: peerIdSchema,
  /** The admissions that lead from the founder to this member. */
  admissions: z.array(operationSchema.extend({ signature: hex })),
  /** Whom its invitation named. They are its only way back to the ring if it has no log. */
  contacts: z.array(z.object({ peerId: peerIdSchema, addresses: z.array(z.string()) })).optional(),
  /** Of a batch job's client. */
  invitedBy: invitedBySchema.optional(),
  /** Set by the first invite or join. */
  sharing: z.boolean(),
  /** From a join, or a parting that empties the log, until the ring's log has all come. */
  isArriving: z.boolean().optional(),
  /** Set once this member has heard that another removed it. */
  wasRemoved: z.boolean().optional(),
  ports: z.object({ ring: z.int().optional(), bulk: z.int().optional() }),
  /** The id under which this member left its last ring, until its records have been carried over. */
  formerPeerId: peerIdSchema.optional(),
  /** Until then too: the subjects whose records are not to be carried over. */
  leftBehind: z.array(z.string()).optional(),
  /** Until then too, for a twin that stays in its ring: only what it wrote from this clock on is carried over. */
  forkedAt: z.number().optional(),
  /** The id that this member gave up, because another machine had it too. */
  twin: peerIdSchema.optional(),
});

export type IdentityState = Omit<z.infer<typeof stateSchema>, 'admissions' | 'ringKey'> & {
  admissions: Operation[];
  ringKey: Uint8Array;
};

export interface Keys {
  seed: Uint8Array<ArrayBuffer>;
  signer: Signer;
}

/** New keys that the ring has admitted, for a member whose id a twin keeps. */
export interface Parting {
  keys: Keys;
  admissions: Operation[];
  /** Where the twin was found. */
  addresses: string[];
  /** Set if this member has written operations that the twin has not. */
  forkedAt?: number;
}

interface IdentityParts {
  random: Random;
  storage: Storage;
  stack: Pick<NetworkStack, 'createCertificate'>;
}

const signerOf = async (seed: Uint8Array) => new Signer(await generateKeyPairFromSeed('Ed25519', seed));

/** A member's keys and the ring that it belongs to, in a file that only its user can read. */
export class Identity {
  readonly #parts: IdentityParts;
  readonly #path: string;
  signer: Signer;
  state: IdentityState;

  private constructor(parts: IdentityParts, path: string, state: IdentityState, signer: Signer) {
    this.#parts = parts;
    this.#path = path;
    this.state = state;
    this.signer = signer;
  }

  static async open(parts: IdentityParts, path: string): Promise<Identity> {
    const state = readState(parts.storage, path) ?? writeState(parts.storage, path, await ringOfOne(parts));
    return new Identity(parts, path, state, await signerOf(state.seed));
  }

  update(changes: Partial<IdentityState>): void {
    this.state = writeState(this.#parts.storage, this.#path, { ...this.state, ...changes });
  }

  /** Leaving is for good, so a member that leaves takes new keys. */
  async renew(leftBehind?: string[]): Promise<void> {
    const state = await ringOfOne(this.#parts);
    const signer = await signerOf(state.seed);
    this.update({
      ...state,
      ports: this.state.ports,
      contacts: undefined,
      invitedBy: undefined,
      isArriving: undefined,
      wasRemoved: undefined,
      twin: undefined,
      formerPeerId: this.signer.peerId,
      leftBehind,
    });
    this.signer = signer;
  }

  async newKeys(): Promise<Keys> {
    const seed = Uint8Array.from(this.#parts.random.bytes(32));
    return { seed, signer: await signerOf(seed) };
  }

  /** Goes on in the same ring. A log that has not forked is the ring's own, and stays as it is. One that has must come anew. */
  async part({ keys: { seed, signer }, admissions, forkedAt }: Parting): Promise<void> {
    const [twin, certificate] = [this.signer.peerId, await this.#parts.stack.createCertificate()];
    this.update({
      seed,
      certificate,
      admissions,
      twin,
      forkedAt,
      formerPeerId: forkedAt === undefined ? undefined : twin,
      ...(forkedAt !== undefined && { isArriving: true }),
    });
    this.signer = signer;
  }
}

async function ringOfOne({ random, stack }: IdentityParts): Promise<IdentityState> {
  const seed = Uint8Array.from(random.bytes(32));
  return {
    format: FORMAT,
    seed,
    certificate: await stack.createCertificate(),
    ringKey: random.bytes(32),
    founder: (await signerOf(seed)).peerId,
    admissions: [],
    sharing: false,
    ports: {},
  };
}

function readState(storage: Storage, path: string): IdentityState | undefined {
  let stored: { format?: unknown } | undefined;
  try {
    const text = storage.readText(path);
    if (text === undefined) return undefined;
    stored = JSON.parse(text);
    return stateSchema.parse(stored);
  } catch (cause) {
    if (typeof stored?.format === 'number' && stored.format > FORMAT) {
      throw new RingError('newer-format', `${path} was written by a newer Larder. Upgrade Larder to open it.`);
    }
    const advice = 'Restore it from a backup, or move it away and join the ring again.';
    throw new RingError('bad-message', `${path}, which holds this member's keys, cannot be read. ${advice}`, { cause });
  }
}

function writeState(storage: Storage, path: string, state: IdentityState): IdentityState {
  const text = JSON.stringify(stateSchema.encode(state as z.infer<typeof stateSchema>), null, 2);
  storage.replaceText(path, text);
  return state;
}
