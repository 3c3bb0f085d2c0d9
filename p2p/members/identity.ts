import { randomBytes } from 'node:crypto';
import { closeSync, existsSync, fsyncSync, openSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { generateKeyPairFromSeed } from '@libp2p/crypto/keys';
import { z } from 'zod';
import { RingError } from '../errors.ts';
import { type Operation, operationSchema } from '../log/operation.ts';
import { Signer } from '../log/signing.ts';
import { peerIdSchema } from '../wire/procedure.ts';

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
  /** Set by the first invite or join. */
  sharing: z.boolean(),
  /** Set once this member has heard that another removed it. */
  wasRemoved: z.boolean().optional(),
  ports: z.object({ ring: z.int().optional(), bulk: z.int().optional() }),
  /** The id under which this member left its last ring, until its records have been carried over. */
  formerPeerId: peerIdSchema.optional(),
});

export type IdentityState = Omit<z.infer<typeof stateSchema>, 'admissions' | 'ringKey'> & {
  admissions: Operation[];
  ringKey: Uint8Array;
};

const signerOf = async (seed: Uint8Array) => new Signer(await generateKeyPairFromSeed('Ed25519', seed));

/** A member's keys and the ring that it belongs to, in a file that only its user can read. */
export class Identity {
  readonly #path: string;
  signer: Signer;
  state: IdentityState;

  private constructor(path: string, state: IdentityState, signer: Signer) {
    this.#path = path;
    this.state = state;
    this.signer = signer;
  }

  static async open(path: string): Promise<Identity> {
    const state = existsSync(path) ? readState(path) : writeState(path, await ringOfOne());
    return new Identity(path, state, await signerOf(state.seed));
  }

  update(changes: Partial<IdentityState>): void {
    this.state = writeState(this.#path, { ...this.state, ...changes });
  }

  /** Leaving is for good, so a member that leaves takes new keys. */
  async renew(): Promise<void> {
    const state = await ringOfOne();
    const signer = await signerOf(state.seed);
    this.update({ ...state, ports: this.state.ports, wasRemoved: undefined, formerPeerId: this.signer.peerId });
    this.signer = signer;
  }
}

async function ringOfOne(): Promise<IdentityState> {
  const { selfSignedCertificate } = await import('../network/system/certificate.ts');
  const seed = Uint8Array.from(randomBytes(32));
  return {
    format: FORMAT,
    seed,
    certificate: await selfSignedCertificate(),
    ringKey: randomBytes(32),
    founder: (await signerOf(seed)).peerId,
    admissions: [],
    sharing: false,
    ports: {},
  };
}

function readState(path: string): IdentityState {
  let stored: { format?: unknown } | undefined;
  try {
    stored = JSON.parse(readFileSync(path, 'utf8'));
    return stateSchema.parse(stored);
  } catch (cause) {
    if (typeof stored?.format === 'number' && stored.format > FORMAT) {
      throw new RingError('newer-format', `${path} was written by a newer Larder. Upgrade Larder to open it.`);
    }
    const advice = 'Restore it from a backup, or move it away and join the ring again.';
    throw new RingError('bad-message', `${path}, which holds this member's keys, cannot be read. ${advice}`, { cause });
  }
}

function writeState(path: string, state: IdentityState): IdentityState {
  const text = JSON.stringify(stateSchema.encode(state as z.infer<typeof stateSchema>), null, 2);
  writeFileSync(`${path}.new`, text, { mode: 0o600, flush: true });
  renameSync(`${path}.new`, path);
  syncFolder(dirname(path));
  return state;
}

/** Otherwise a power cut could bring back the keys of one ring beside the records of another. */
function syncFolder(path: string): void {
  let folder: number | undefined;
  try {
    folder = openSync(path, 'r');
    fsyncSync(folder);
  } catch {
    // Windows and some network drives cannot.
  } finally {
    if (folder !== undefined) closeSync(folder);
  }
}
