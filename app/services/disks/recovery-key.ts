import { hash } from 'node:crypto';
import { base32crockford } from '@scure/base';
import type { Random } from '../../../p2p/ports.ts';
import { LarderError } from '../../base/errors.ts';

const PREFIX = 'LDK1';
const SECRET_BYTES = 22;
const CHECK_BYTES = 3;
const SPELLING = new RegExp(`^${PREFIX.replace('1', '[1IL]')}([0-9A-TV-Z]{40})$`);

const checkOf = (secret: Uint8Array) => hash('sha256', secret, 'buffer').subarray(0, CHECK_BYTES);

export const newRecoveryKey = (random: Random) => spell(random.bytes(SECRET_BYTES));

/** Crockford's base 32 in groups of five, so that it can be written on paper and typed back. */
export function spell(secret: Uint8Array): string {
  const letters = base32crockford.encode(Buffer.concat([secret, checkOf(secret)]));
  return [PREFIX, ...(letters.match(/.{5}/g) ?? [])].join('-');
}

/** Forgives case, spaces, dashes, quotes, and O, I or L for a digit. */
export function secretOf(recoveryKey: string): Uint8Array {
  const letters = SPELLING.exec(recoveryKey.toUpperCase().replace(/[^0-9A-Z]/g, ''))?.[1];
  if (letters === undefined) {
    throw new LarderError('usage', `That is not a recovery key. One is ${PREFIX} and eight groups of five characters.`);
  }
  const bytes = base32crockford.decode(letters);
  const secret = bytes.subarray(0, SECRET_BYTES);
  if (checkOf(secret).equals(bytes.subarray(SECRET_BYTES))) return secret;
  throw new LarderError('usage', 'The recovery key has a typing mistake. Compare it with the original and try again.');
}
