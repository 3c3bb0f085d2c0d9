import { LarderError } from '../base/errors.ts';
import { remedy, say } from '../base/remedies.ts';

const SECRET_PARAMETER =
  /^(?:x-amz-(?:signature|credential|security-token)|x-goog-(?:signature|credential)|signature|sig|(?:access|private|auth|api)[_-]?(?:token|key)|token|authz|jwt|password)$/i;

const SIGNATURE_COMPANION =
  /^(?:x-amz-.*|x-goog-.*|expires|awsaccesskeyid|googleaccessid|key-pair-id|policy|s(?:v|e|p|r|t|i|s|ip|pr|rt|k[a-z]+))$/i;

export const isSigned = (url: URL): boolean =>
  url.search !== '' && [...url.searchParams.keys()].some((key) => SECRET_PARAMETER.test(key));

/** The same address whenever, and by whomever, it was signed. */
export function withoutSignature(url: URL): URL {
  const isKept = (pair: string) => {
    const key = decodePart(pair.replace(/=.*/s, ''));
    return !SECRET_PARAMETER.test(key) && !SIGNATURE_COMPANION.test(key);
  };
  return Object.assign(new URL(url), { search: url.search.slice(1).split('&').filter(isKept).join('&') });
}

/** Undoes percent-encoding, leaving alone a `%` that was never an escape. */
export function decodePart(text: string): string {
  if (!text.includes('%')) return text;
  return text.replace(/(?:%[0-9a-f]{2})+/gi, (escapes) => {
    try {
      return decodeURIComponent(escapes);
    } catch {
      return escapes;
    }
  });
}

export const encodePath = (path: string): string => encodeURIComponent(path.toWellFormed()).replaceAll('%2F', '/');

export const asFolder = (url: URL): URL =>
  url.pathname.endsWith('/') ? url : Object.assign(new URL(url), { pathname: `${url.pathname}/` });

/** The URL of a relative path, taken literally, under a folder whose own URL is normal. */
export function urlUnder(folder: URL, path: string): string {
  const { href, search } = asFolder(folder);
  return href.slice(0, href.length - search.length) + encodePath(path) + search;
}

export function lastPart(url: URL): string {
  const name = decodePart(url.pathname.split('/').findLast((part) => part !== '') ?? '');
  return name.replace(/[/\\\p{Cc}]/gu, '_') || url.hostname || 'data';
}

/** An extension, and not that of the script which sends the file, or the end of a version's number. */
const NAMES_A_FILE =
  /\.(?!(?:php\d?|aspx?|ashx|jsp|cgi|fcgi|cfm|pl|py|do|action|x?html?|v\d+)$)(?=\d*[a-z])[a-z\d]{1,10}$/i;

export const namesAFile = (path: string): boolean => NAMES_A_FILE.test(path);

/** One spelling for addresses that mean the same, with no fragment. */
export function normalUrl(address: URL): URL {
  if (/^https?:[^%#?]*$/.test(address.href)) return address;
  const url = new URL(address);
  url.hash = '';
  if (!['s3:', 'hf:'].includes(url.protocol)) url.hostname = url.hostname.toLowerCase();
  url.pathname = url.pathname.replace(/%([0-9a-f]{2})?/gi, (escaped, hex: string | undefined) => {
    if (hex === undefined) return '%25';
    const character = String.fromCharCode(Number.parseInt(hex, 16));
    return /[\w.~-]/.test(character) ? character : escaped.toUpperCase();
  });
  if (url.search === '') url.search = '';
  return url;
}

/** Parses an address that the whole ring will see. */
export function shareableUrl(text: string): URL {
  const url = URL.parse(text);
  if (url === null) {
    const harmless = text.replace(/\/\/.*@/, '//').replace(/\?.*/, '');
    throw new LarderError('usage', `"${harmless}" is not a valid URL. Check it for typing errors.`);
  }
  const isAnonymousFtp = url.protocol.startsWith('ftp') && ['anonymous', 'ftp'].includes(url.username);
  if (isAnonymousFtp) Object.assign(url, { username: '', password: '' });
  if (url.password !== '' || (url.username !== '' && url.protocol.startsWith('http')) || isSigned(url)) {
    throw new LarderError(
      'usage',
      say`That address at ${url.host} holds a password or signature, which the whole ring would see. Leave it out, and save it ${remedy.loginFor(url.host)}.`,
    );
  }
  return normalUrl(url);
}

/** An address that an archive's listing gave, if Larder may fetch it and the whole ring may see it. */
export function publicFileUrl(text: string, base?: URL): URL | undefined {
  const url = URL.parse(text, base?.href);
  const isPublic =
    url && /^(?:https?|ftps?|s3):$/.test(url.protocol) && !url.username && !url.password && !isSigned(url);
  return isPublic && url.host !== '' ? normalUrl(url) : undefined;
}

/** Why a listed name cannot be a path inside a dataset, if it cannot. */
export function pathFault(path: string): string | undefined {
  if (/\p{Cc}/u.test(path)) return 'holds a control character';
  if (/^(?:[\\/]|[a-z]:[\\/])|(?:^|[\\/])\.\.(?:[\\/]|$)/i.test(path)) return 'points outside the dataset';
  if (path.includes('\\')) return 'holds a backslash';
  if (path.length > 4096) return 'is too long';
  return /(?:^|\/)\.?(?:\/|$)/.test(path) ? 'has an empty part' : undefined;
}

/** The scheme and authority as they are spelt. It parses nothing, so it is cheap enough for each file of a tree. */
export const siteOf = (url: string): string => /^[^/]*(?:\/[^/]*){0,2}/.exec(url)?.[0] ?? '';
