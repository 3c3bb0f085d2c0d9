import { CodedError, LarderError, messageOf, systemCode } from '../base/errors.ts';
import { remedy, say, type Words } from '../base/remedies.ts';
import { decodePart } from './urls.ts';

/** `down`: nobody answers. `flaky`: a cut or a server error. `stalled`: silence. `busy`: told to come back later. */
export type Trouble = 'down' | 'flaky' | 'stalled' | 'busy';

const ADVICE: Record<Trouble, string> = {
  down: 'Check the address and your network or proxy, then try again.',
  flaky: 'Try again later.',
  stalled: 'Try again later.',
  busy: 'Try again later.',
};

/** A failure that another attempt may mend. */
export class Transient extends LarderError {
  readonly trouble: Trouble;
  readonly reason: string;
  readonly retryAfterMs: number | undefined;

  constructor(trouble: Trouble, reason: string, retryAfterMs?: number) {
    super('archive-unreachable', `${reason}. ${ADVICE[trouble]}`);
    this.trouble = trouble;
    this.reason = reason;
    this.retryAfterMs = retryAfterMs;
  }
}

/** A URL for messages: with no user, password or query, any of which may be a secret. */
export function shown(address: string | URL): string {
  const url = new URL(address);
  if (url.protocol === 'file:') return decodePart(url.pathname);
  if (url.protocol === 'doi:') return `doi:${decodePart(url.pathname)}`;
  return `${url.protocol}//${url.host}${url.pathname}`;
}

export class FolderFound extends LarderError {
  constructor(url: string | URL) {
    super('archive-refused', `${shown(url)} is a folder, not a file. To get all of it, end its address with "/".`);
  }
}

export const cancelled = () => new LarderError('cancelled', 'The download was cancelled.');

export const missing = (url: string | URL, status?: string) =>
  new LarderError(
    'archive-missing',
    `The archive has nothing at ${shown(url)}${status ? ` (${status})` : ''}. Check the address.`,
  );

export const changed = (url: string | URL) =>
  new LarderError('archive-changed', say`${shown(url)} has changed at the archive. ${remedy.newVersionOfDataset}.`);

/** `address` and `options` are what `larder login` needs for that kind of archive. */
export const loginNeeded = (host: string, address = host, options?: string) =>
  new LarderError(
    'login-needed',
    say`Login needed at ${host}. Save one ${remedy.login(address, options)}, then try again.`,
  );

export const userNeeded = ({ protocol, host }: URL) => loginNeeded(host, `${protocol}//${host}`, '--user NAME');

export const loginRefused = (host: string) =>
  new LarderError(
    'login-needed',
    say`${host} did not accept your login for this data. Check it ${remedy.login(host)}, and accept any licence on the archive's site.`,
  );

export const notTrusted = (host: string) =>
  new LarderError(
    'not-trusted',
    `This member fetches for others only from public addresses, and ${host} is not one. Its owner can allow it with --trust-host.`,
  );

export const notOffered = (what: string, how: Words = remedy.offer) =>
  new LarderError('not-trusted', say`This member does not use ${what} for others. Its owner can ${how}.`);

export const notShared = (host: string) =>
  new LarderError(
    'not-trusted',
    say`Part of this dataset is not in the ring, and needs a login at ${host}. To fetch it for the ring with yours, ${remedy.shareLogin(host)}.`,
  );

const NOT_REACHED: Record<string, string> = {
  ECONNREFUSED: 'refused the connection',
  ENOTFOUND: 'is not a known host',
  EAI_AGAIN: 'could not be looked up',
  EHOSTUNREACH: 'cannot be reached',
  ENETUNREACH: 'cannot be reached',
  EADDRNOTAVAIL: 'cannot be reached',
};

/** Words for whatever a socket threw. */
export function networkFailure(error: unknown, host: string): CodedError {
  if (error instanceof CodedError) return error;
  const code = systemCode(error) ?? '';
  if (code in NOT_REACHED) return new Transient('down', `The archive ${host} ${NOT_REACHED[code]}`);
  if (code === 'ETIMEDOUT') return new Transient('stalled', `The archive ${host} does not answer`);
  if (/CERT|UNABLE_TO_VERIFY/.test(code)) {
    return new LarderError(
      'archive-refused',
      say`The certificate of ${host} is not trusted (${code}). If your site has its own authority, name it ${remedy.setAuthority}.`,
    );
  }
  if (code === 'EPROTO' || code.startsWith('ERR_SSL_WRONG')) {
    return new LarderError('archive-refused', `${host} does not speak TLS on that port. Check the address.`);
  }
  return new Transient('flaky', `The connection to ${host} broke (${code || messageOf(error)})`);
}
