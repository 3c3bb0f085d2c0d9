import {
  createCipheriv,
  createDecipheriv,
  createSecretKey,
  hash,
  hkdfSync,
  type KeyObject,
  timingSafeEqual,
} from 'node:crypto';
import { free } from '../../../p2p/memory.ts';
import type { Random } from '../../../p2p/ports.ts';
import { TAG_BYTES } from './coding/coder.ts';
import { BLOB_ID_BYTES } from './protocol.ts';

// Electron's crypto has no ChaCha20-Poly1305.
const CIPHER = 'aes-256-gcm';
const SALT_BYTES = 16;
const REMEMBERED_SEGMENTS = 256;
const ZERO_NONCE = Buffer.alloc(12);

export const newSalt = (random: Random) => random.bytes(SALT_BYTES).toString('hex');
export const newBlobId = (random: Random) => random.bytes(BLOB_ID_BYTES).toString('hex');
export const handleOf = (token: string) => hash('sha256', token).slice(0, 32);

function seal(key: Buffer | KeyObject, nonce: Buffer, context: string, plain: Uint8Array): [Buffer, Buffer] {
  const cipher = createCipheriv(CIPHER, key, nonce).setAAD(Buffer.from(context));
  const sealed = cipher.update(plain);
  cipher.final();
  return [sealed, cipher.getAuthTag()];
}

function open(key: Buffer | KeyObject, nonce: Buffer, context: string, sealed: Uint8Array): Buffer | undefined {
  if (sealed.length < TAG_BYTES) return undefined;
  const decipher = createDecipheriv(CIPHER, key, nonce, { authTagLength: TAG_BYTES });
  decipher.setAAD(Buffer.from(context)).setAuthTag(sealed.subarray(-TAG_BYTES));
  const plain = decipher.update(sealed.subarray(0, -TAG_BYTES));
  try {
    decipher.final();
    return plain;
  } catch {
    return undefined;
  }
}

/** Everything secret about a disk derives from the one secret that its recovery key spells. */
export class DiskKeys {
  readonly #secret: KeyObject;
  /** Deriving a segment's keys takes longer than opening one of its sectors. */
  readonly #segments = new Map<string, SegmentKeys>();

  constructor(secret: Uint8Array) {
    this.#secret = createSecretKey(secret);
  }

  #derive(label: string, bytes = 32): Buffer {
    return Buffer.from(hkdfSync('sha256', this.#secret, 'larder disk 1', label, bytes));
  }

  /** Where in the ring's key space the disk looks for donors. */
  position(): string {
    return this.#derive('position').toString('hex');
  }

  /** Differs for each donor, so that none can act for the owner at another. */
  tokenFor(donor: string): string {
    return this.#derive(`token ${donor}`).toString('hex');
  }

  handleAt(donor: string): string {
    return handleOf(this.tokenFor(donor));
  }

  forSegment({ generation, salt }: { generation: number; salt: string }): SegmentKeys {
    const name = `${generation} ${salt}`;
    const keys = this.#segments.get(name) ?? new SegmentKeys(generation, this.#derive(`segment ${salt}`, 64));
    if (this.#segments.size >= REMEMBERED_SEGMENTS) this.#segments.clear();
    this.#segments.set(name, keys);
    return keys;
  }

  /** Each message has a key of its own, so the nonce may be fixed. */
  sealTable(random: Random, context: string, plain: Uint8Array): Buffer {
    const salt = newSalt(random);
    const sealed = seal(this.#derive(`table ${salt}`), ZERO_NONCE, context, plain);
    return Buffer.concat([Buffer.from(salt, 'hex'), ...sealed]);
  }

  openTable(context: string, sealed: Uint8Array): Buffer | undefined {
    const salt = Buffer.from(sealed.subarray(0, SALT_BYTES)).toString('hex');
    return open(this.#derive(`table ${salt}`), ZERO_NONCE, context, sealed.subarray(SALT_BYTES));
  }
}

/** A sector's place in its segment, and on the disk. */
export interface Slot {
  index: number;
  sector: number;
}

/** A segment is written once under a fresh salt, so a position in it is a nonce that never repeats. */
export class SegmentKeys {
  readonly #generation: number;
  readonly #sealing: KeyObject;
  readonly #signing: KeyObject;
  /** A cipher copies its nonce at once, so one buffer serves them all. */
  readonly #nonce = Buffer.alloc(12);

  constructor(generation: number, keys: Buffer) {
    this.#generation = generation;
    // Node sets up a cipher several times faster from a key object than from bytes.
    this.#sealing = createSecretKey(keys.subarray(0, 32));
    this.#signing = createSecretKey(keys.subarray(32));
  }

  /** Fills `target` with the ciphertext, its tag and zeros. */
  sealInto(target: Buffer, { index, sector }: Slot, plain: Uint8Array): void {
    const [sealed, tag] = seal(this.#sealing, this.#nonceOf(index), `${sector} ${this.#generation}`, plain);
    target.set(sealed);
    target.set(tag, sealed.length);
    target.fill(0, sealed.length + TAG_BYTES);
    free(sealed);
  }

  open({ index, sector }: Slot, sealed: Uint8Array): Buffer | undefined {
    return open(this.#sealing, this.#nonceOf(index), `${sector} ${this.#generation}`, sealed);
  }

  /** GMAC over one share's fragments of one sector. */
  mac(shareId: string, index: number, fragments: Uint8Array): Buffer {
    const cipher = createCipheriv(CIPHER, this.#signing, this.#nonceOf(index, shareId)).setAAD(fragments);
    cipher.final();
    return cipher.getAuthTag();
  }

  vouchesFor(shareId: string, index: number, record: Uint8Array): boolean {
    return timingSafeEqual(this.mac(shareId, index, record.subarray(0, -TAG_BYTES)), record.subarray(-TAG_BYTES));
  }

  #nonceOf(index: number, shareId = '00'.repeat(BLOB_ID_BYTES)): Buffer {
    this.#nonce.write(shareId, 'hex');
    this.#nonce.writeUInt32BE(index, BLOB_ID_BYTES);
    return this.#nonce;
  }
}
