import { join } from 'node:path';
import { z } from 'zod';
import type { Clock } from '../../../p2p/ports.ts';
import { LOGIN_KINDS } from '../../api/sources.ts';
import type { Machine } from '../../base/machine.ts';
import { PrivateFile } from '../../base/private-file.ts';
import { isAtArchive } from '../archive-hosts.ts';
import type { SourceSettings } from '../settings.ts';
import type { Access } from '../source.ts';
import { parseNetrc } from './netrc.ts';

const REREAD_MS = 1000;
const MOST_SIGNED_ADDRESSES = 1000;
const EARTHDATA_HOSTS = ['*.earthdata.nasa.gov', '*.earthdatacloud.nasa.gov', '*.eosdis.nasa.gov'];

const loginSchema = z.object({
  host: z.string().min(1),
  /** `key` is a private key for SFTP, whose passphrase is the secret. `s3` has the access key as its user. */
  kind: z.enum(LOGIN_KINDS),
  user: z.string().optional(),
  secret: z.string(),
  /** The header that carries a token, if not `Authorization: Bearer`. */
  header: z.string().optional(),
  keyFile: z.string().optional(),
});

const fileSchema = z.object({
  logins: z.array(loginSchema).default([]),
  /** Signed addresses, by what the ring may know of them. */
  signed: z.array(z.tuple([z.string(), z.string()])).default([]),
});

export type Login = z.infer<typeof loginSchema>;
export type KnownLogin = Login & { origin: 'saved' | 'netrc' | 'environment' };

/** This member's credentials. Each is given out only for its own host, and for others only where it was offered. */
export class Logins {
  readonly #file: PrivateFile<typeof fileSchema>;
  readonly #clock: Clock;
  readonly #settings: SourceSettings;
  #found = { at: Number.NEGATIVE_INFINITY, logins: [] as KnownLogin[] };

  constructor({ clock, disk }: Pick<Machine, 'clock' | 'disk'>, home: string, settings: SourceSettings) {
    this.#file = new PrivateFile(disk, home, 'logins', fileSchema);
    this.#clock = clock;
    this.#settings = settings;
  }

  /** In the order in which they are tried. */
  all(): KnownLogin[] {
    const now = this.#clock.now();
    if (now - this.#found.at > REREAD_MS) this.#found = { at: now, logins: this.#ofOtherPrograms() };
    const narrowestFirst = this.#file.values.logins.toSorted((a, b) => b.host.length - a.host.length);
    return [...narrowestFirst.map((login) => ({ ...login, origin: 'saved' as const })), ...this.#found.logins];
  }

  find(url: URL, kinds: Login['kind'][], access: Access, user?: string): Login | undefined {
    if (!this.mayUseAt(url, access)) return undefined;
    return this.all().find(
      (login) =>
        kinds.includes(login.kind) &&
        isAtArchive(login.host, url) &&
        (!user || (login.user ?? user) === user) &&
        !(login.origin === 'environment' && url.protocol === 'http:' && login.host.startsWith('*.')),
    );
  }

  mayUseAt(url: URL, access: Access): boolean {
    return !access.onBehalf || this.#settings.offers(url);
  }

  save(login: Login): void {
    this.#file.update({ logins: [...this.#file.values.logins.filter(({ host }) => host !== login.host), login] });
  }

  /** Whether there was anything to forget. */
  forget(host: string): boolean {
    const before = this.#file.values;
    const logins = before.logins.filter((login) => login.host !== host);
    const signed = before.signed.filter(([address]) => !isAtArchive(host, new URL(address)));
    this.#file.update({ logins, signed });
    return logins.length + signed.length < before.logins.length + before.signed.length;
  }

  keepSigned(plain: URL, signed: URL): void {
    const others = this.#file.values.signed.filter(([address]) => address !== plain.href);
    this.#file.update({ signed: [...others.slice(1 - MOST_SIGNED_ADDRESSES), [plain.href, signed.href]] });
  }

  signedForm(plain: URL, access: Access): URL | undefined {
    const signed = this.#file.values.signed.find(([address]) => address === plain.href)?.[1];
    return signed !== undefined && this.mayUseAt(plain, access) ? new URL(signed) : undefined;
  }

  #ofOtherPrograms(): KnownLogin[] {
    const settings = this.#settings;
    const { NETRC, EARTHDATA_TOKEN, HF_TOKEN, HF_TOKEN_PATH, HF_HOME, XDG_CACHE_HOME } = settings.env;
    const netrc = NETRC
      ? settings.fileText(NETRC)
      : settings.fileText(settings.userFile('.netrc')) || settings.fileText(settings.userFile('_netrc'));
    const huggingFaceFile =
      HF_TOKEN_PATH || join(HF_HOME || join(XDG_CACHE_HOME || settings.userFile('.cache'), 'huggingface'), 'token');
    const tokens = [
      {
        host: new URL(settings.values.huggingFace).host,
        secret: (HF_TOKEN || settings.fileText(huggingFaceFile)).trim(),
      },
      ...EARTHDATA_HOSTS.map((host) => ({ host, secret: EARTHDATA_TOKEN?.trim() ?? '' })),
    ];
    return [
      ...parseNetrc(netrc).map((entry): KnownLogin => ({ secret: '', ...entry, kind: 'password', origin: 'netrc' })),
      ...tokens.map((token): KnownLogin => ({ ...token, kind: 'token', origin: 'environment' })),
    ].filter(({ secret }) => secret !== '');
  }
}
