import { isUrl } from '../is-source.ts';
import { decodePart, isSigned, normalUrl, withoutSignature } from '../urls.ts';
import type { Logins } from './logins.ts';

/** Moves a password or signature out of an address that the user typed, and into this member's logins. */
export function withSecretsKept(address: string, logins: Logins): string {
  const url = isUrl(address) ? URL.parse(address) : null;
  if (url === null || (url.password === '' && !isSigned(url))) return address;
  const isWeb = /^https?:$/.test(url.protocol);
  if (url.password !== '' && !['anonymous', 'ftp'].includes(url.username)) {
    const [user, secret] = [decodePart(url.username), decodePart(url.password)];
    if (url.protocol === 's3:') return address;
    logins.save({ host: url.host.toLowerCase(), kind: 'password', user, secret });
    Object.assign(url, { password: '', username: isWeb ? '' : url.username });
  }
  if (!isWeb || !isSigned(url)) return url.href;
  const plain = normalUrl(withoutSignature(url));
  logins.keepSigned(plain, url);
  return plain.href;
}
