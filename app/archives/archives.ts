import { LarderError } from '../base/errors.ts';
import { archiveOf } from './archive-hosts.ts';
import { canonicalUrl, splitPatterns, withPatterns } from './canonical.ts';
import { notShared } from './failures.ts';
import { checkedAgainstGit } from './git-blob.ts';
import { parseList } from './lists/parse-list.ts';
import { withSecretsKept } from './logins/admit.ts';
import { Logins } from './logins/logins.ts';
import { mountProtocol, pathOfUrl } from './mounts.ts';
import { NamedPaths } from './named-paths.ts';
import { DEFAULT_TIMING, type Timing } from './patience.ts';
import { PatientReader } from './patient-reader.ts';
import type { Lister, Protocol, Surroundings } from './protocol.ts';
import { RateBudget, type Spending } from './rate-budget.ts';
import { SourceSettings } from './settings.ts';
import type { Archives, Patterns } from './source.ts';
import { AddressGuard } from './system/address-guard.ts';
import { httpProtocol } from './system/http/protocol.ts';
import { Web } from './system/http/web.ts';
import { Selection } from './trees/selection.ts';
import { shareableUrl } from './urls.ts';

export interface ArchivesOptions {
  home: string;
  trustedHosts: () => string[];
  /** Passes this member's use of rate budgets to the ring, whose members give it to `budget.hear`. */
  tellRing?: (news: Spending[]) => void;
  env?: NodeJS.ProcessEnv;
  timing?: Partial<Timing>;
}

/** `Archives`, with the parts that its owner's commands change. */
export interface OwnedArchives extends Archives {
  settings: SourceSettings;
  logins: Logins;
  budget: RateBudget;
  /** Drops the cookies that logins have won. */
  forgetSessions(): void;
}

// All but HTTP and mounts are loaded at first use, which keeps an idle agent small.
const PROTOCOLS = {
  http: async (around, web) => httpProtocol(around, web),
  file: async (around, _web, paths) =>
    mountProtocol(
      around,
      () => paths.all(),
      (path) => paths.seen(path),
    ),
  s3: async (around, web) => (await import('./system/s3/protocol.ts')).s3Protocol(around, web),
  ftp: async (around) => (await import('./system/ftp/protocol.ts')).ftpProtocol(around),
  sftp: async (around) => (await import('./system/sftp/protocol.ts')).sftpProtocol(around),
  command: async (around) => (await import('./system/commands.ts')).commandProtocol(around),
} satisfies Record<string, (around: Surroundings, web: Web, paths: NamedPaths) => Promise<Protocol>>;

const REGISTRIES: Record<string, (settings: SourceSettings, web: Web) => Promise<Lister>> = {
  'doi:': async (settings, web) => (await import('./system/registries/doi.ts')).doiLister(settings, web),
  'hf:': async (settings, web) =>
    (await import('./system/registries/hugging-face.ts')).huggingFaceLister(settings, web),
};

const BUILT_IN: Record<string, keyof typeof PROTOCOLS> = {
  'http:': 'http',
  'https:': 'http',
  'file:': 'file',
  's3:': 's3',
  'ftp:': 'ftp',
  'ftps:': 'ftp',
  'sftp:': 'sftp',
};

export const isBuiltIn = (scheme: string): boolean => `${scheme}:` in BUILT_IN || `${scheme}:` in REGISTRIES;

export function createArchives(options: ArchivesOptions): OwnedArchives {
  const { home, trustedHosts, tellRing = () => {}, env = process.env } = options;
  const settings = new SourceSettings(home, env);
  const logins = new Logins(home, settings);
  const guard = new AddressGuard(() => [...trustedHosts(), ...settings.values.offeredHosts]);
  const around = { home, settings, logins, guard, timing: { ...DEFAULT_TIMING, ...options.timing } };
  const budget = new RateBudget(settings, tellRing);
  const web = new Web(around, budget);
  const paths = new NamedPaths(settings);

  const loaded = new Map<string, Promise<Protocol>>();
  const kindOf = (url: URL) =>
    BUILT_IN[url.protocol] ??
    (Object.hasOwn(settings.values.commands, url.protocol.slice(0, -1)) ? 'command' : undefined);
  async function protocolFor(url: URL): Promise<Protocol> {
    const kind = kindOf(url);
    if (kind === undefined) {
      throw new LarderError(
        'usage',
        `Larder cannot read ${url.protocol}// addresses by itself. Check the address, or name a program for them with "larder sources command ${url.protocol.slice(0, -1)}".`,
      );
    }
    const protocol = loaded.get(kind) ?? PROTOCOLS[kind](around, web, paths);
    loaded.set(kind, protocol);
    return protocol;
  }
  const reader = new PatientReader(protocolFor, around.timing);

  function admitUrl(address: string): URL {
    const url = canonicalUrl(withSecretsKept(address, logins), settings);
    if (url.protocol === 'file:') paths.add(pathOfUrl(url));
    return url;
  }

  return {
    settings,
    logins,
    budget,
    forgetSessions: () => web.forgetSessions(),
    canonical(source) {
      const { address, patterns } = splitPatterns(source);
      return withPatterns(canonicalUrl(address, settings).href, patterns);
    },
    admit(source, more: Patterns = {}) {
      const { address, patterns } = splitPatterns(source);
      return withPatterns(admitUrl(address).href, patterns, more);
    },
    async list(source, access) {
      const { address, patterns } = splitPatterns(source);
      // A canonical S3 address with no endpoint is at AWS, whatever this member's own endpoint is.
      const url = address.startsWith('s3://') ? shareableUrl(address) : canonicalUrl(address, settings);
      const list = (await REGISTRIES[url.protocol]?.(settings, web)) ?? (await protocolFor(url)).list;
      return list(url, new Selection(patterns), access);
    },
    parseList: (list) =>
      parseList(list, {
        admit: admitUrl,
        canonical: (address) => canonicalUrl(address, settings),
        canRead: (url) => kindOf(url) !== undefined,
      }),
    probe: (file, access) => reader.probe(file, access),
    read(file, range, access) {
      const url = file.needsLogin && access.onBehalf ? new URL(file.url) : undefined;
      if (url && kindOf(url) !== 'command' && !settings.offers(url)) throw notShared(archiveOf(url).host);
      return checkedAgainstGit(file, range, reader.read(file, range, access));
    },
    withoutMirrorInUse: (file) => reader.withoutMirrorInUse(file),
    local(path) {
      const disk = mountProtocol(around, () => [{ path, offered: false }]);
      const diskReader = new PatientReader(async () => disk, around.timing);
      return {
        list: (patterns, access) => disk.list(canonicalUrl(path, settings), new Selection(patterns), access),
        read: (file, range, access) => diskReader.read(file, range, access),
      };
    },
    share(files) {
      const hosts = files
        .filter((file) => file.needsLogin)
        .map((file) => archiveOf(new URL(file.url)).host || new URL(file.url).protocol);
      settings.update({ sharedHosts: [...new Set([...settings.values.sharedHosts, ...hosts])] });
    },
    async mayFetchOnBehalf(address, needsLogin = false) {
      const url = URL.parse(address);
      if (url === null) return false;
      if (url.protocol in REGISTRIES) return !needsLogin;
      return kindOf(url) !== undefined && (await protocolFor(url)).mayFetchOnBehalf(url, needsLogin);
    },
    isPrivate({ url: address, needsLogin }) {
      if (!needsLogin) return false;
      const url = new URL(address);
      return !settings.shares(url) && !settings.values.commands[url.protocol.slice(0, -1)]?.offered;
    },
    async close() {
      web.close();
      for (const protocol of await Promise.all(loaded.values())) protocol.close();
    },
  };
}
