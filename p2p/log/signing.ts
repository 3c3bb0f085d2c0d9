import { createPrivateKey, createPublicKey, type KeyObject, sign, verify } from 'node:crypto';
import { publicKeyFromRaw } from '@libp2p/crypto/keys';
import type { Ed25519PrivateKey } from '@libp2p/interface';
import { peerIdFromPrivateKey, peerIdFromPublicKey, peerIdFromString } from '@libp2p/peer-id';
import { encode } from 'cborg';

/** What is signed starts with its purpose, so that no signature can be replayed as another kind. */
type Signable = [purpose: string, ...fields: unknown[]];

const base64url = (bytes: Uint8Array) => Buffer.from(bytes).toString('base64url');
const jwkOf = (publicKey: Uint8Array) => ({ kty: 'OKP', crv: 'Ed25519', x: base64url(publicKey) });
const verifyingKeys = new Map<string, KeyObject>();

export class Signer {
  readonly peerId: string;
  readonly privateKey: Ed25519PrivateKey;
  readonly #key: KeyObject;

  constructor(privateKey: Ed25519PrivateKey) {
    this.privateKey = privateKey;
    this.peerId = peerIdFromPrivateKey(privateKey).toString();
    const key = { ...jwkOf(privateKey.publicKey.raw), d: base64url(privateKey.raw.subarray(0, 32)) };
    this.#key = createPrivateKey({ format: 'jwk', key });
  }

  sign(content: Signable): Uint8Array {
    return sign(null, encode(content), this.#key);
  }
}

export function isSignedBy(peerId: string, content: Signable, signature: Uint8Array): boolean {
  try {
    const key = verifyingKeys.get(peerId) ?? createPublicKey({ format: 'jwk', key: jwkOf(publicKeyOf(peerId)) });
    const isValid = verify(null, encode(content), key, signature);
    if (isValid) verifyingKeys.set(peerId, key);
    return isValid;
  } catch {
    return false;
  }
}

export function publicKeyOf(peerId: string): Uint8Array {
  return peerIdFromString(peerId).publicKey?.raw ?? new Uint8Array();
}

export function peerIdOf(publicKey: Uint8Array): string {
  return peerIdFromPublicKey(publicKeyFromRaw(publicKey)).toString();
}
