import { createHash, type Hash } from 'node:crypto';
import { algorithmOf, type Checksum } from './checksum.ts';

/** Works out a checksum of the same kind as `like`. */
export class Digest {
  readonly expected: Checksum;
  readonly #hash: Hash;

  constructor(like: Checksum) {
    this.expected = like;
    this.#hash = createHash(algorithmOf(like));
  }

  update(bytes: Uint8Array): this {
    this.#hash.update(bytes);
    return this;
  }

  finish(): Checksum {
    return `${algorithmOf(this.expected)}:${this.#hash.digest('hex')}`;
  }
}

export const checksumOf = (like: Checksum, bytes: Uint8Array): Checksum => new Digest(like).update(bytes).finish();
