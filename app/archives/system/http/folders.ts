import { z } from 'zod';
import { hasCode, LarderError } from '../../../base/errors.ts';
import { remedy, say } from '../../../base/remedies.ts';
import { shown } from '../../failures.ts';
import { jsonOrNothing } from '../../json.ts';
import { withLoginIfNeeded } from '../../logins/when-needed.ts';
import type { Access, FileFacts, ListedFile } from '../../source.ts';
import type { Entry, Folder } from '../../trees/walk.ts';
import { decodePart, normalUrl, urlUnder } from '../../urls.ts';
import { timeValidator } from '../../validators.ts';
import type { Web } from './web.ts';
import { isLoginPage, loginFailure } from './web-pages.ts';

const LINK = /<a\s[^<>]*?\bhref\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s>]+))/gi;
const ENTITIES: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" };

const nginxJson = z.array(
  z.object({
    name: z.string(),
    type: z.string(),
    mtime: z.string().optional(),
    size: z.int().nonnegative().optional(),
  }),
);

const unescaped = (html: string) =>
  html.replace(/&(?:#(\d{1,6})|#x([0-9a-f]{1,5})|(\w+));/gi, (whole, decimal, hex, name) =>
    name ? (ENTITIES[name] ?? whole) : String.fromCodePoint(decimal ? Number(decimal) : Number.parseInt(hex, 16)),
  );

/** The links of a page that lead to something directly in its folder. Shown names may be cut short; links are not. */
export function entriesOfPage(html: string, page: URL): Entry[] {
  const folder = decodePart(new URL('.', page).pathname);
  const entries = new Map<string, Entry>();
  for (const [, ...forms] of html.matchAll(LINK)) {
    const link = URL.parse(unescaped(forms.find((form) => form !== undefined) ?? ''), page.href);
    if (link?.origin !== page.origin || link.search !== '') continue;
    const path = decodePart(link.pathname);
    const [, name, slash] = (path.startsWith(folder) && /^([^/]+)(\/?)$/.exec(path.slice(folder.length))) || [];
    if (name !== undefined && !entries.get(name)?.isFolder) entries.set(name, { name, isFolder: slash === '/' });
  }
  return [...entries.values()];
}

function entriesOfJson(text: string): Entry[] | undefined {
  return nginxJson.safeParse(jsonOrNothing(text)).data?.map(({ name, type, size, mtime }) => {
    const modified = Date.parse(mtime ?? '');
    if (type === 'directory' || size === undefined || Number.isNaN(modified))
      return { name, isFolder: type === 'directory' };
    return { name, size, validator: timeValidator(size, modified), ranged: true };
  });
}

/** Reads the directory listings of one tree. */
export class WebFolders {
  readonly #web: Web;
  readonly #probe: (file: ListedFile) => Promise<FileFacts>;
  readonly #access: Access;
  readonly #needingLogin = new Set<string>();
  /** Zarr arrays and the folders in them, which hold only chunks. */
  readonly #ofChunks = new Set<string>();

  constructor(web: Web, probe: (file: ListedFile) => Promise<FileFacts>, access: Access) {
    this.#web = web;
    this.#probe = probe;
    this.#access = access;
  }

  async read(url: URL): Promise<Folder> {
    const parent = new URL('..', url).href;
    const { entries, needsLogin } = await withLoginIfNeeded(
      this.#needingLogin.has(parent),
      this.#web.mayHaveLogin(url, this.#access),
      (withLogin) => this.#readPage(url, withLogin),
    );
    if (needsLogin) this.#needingLogin.add(url.href);
    if (this.#ofChunks.has(parent)) this.#ofChunks.add(url.href);
    else if (!entries.some(({ name }) => /^\.z(?:group|array)$|^zarr\.json$/.test(name))) {
      entries.push(...(await this.#hiddenZarrFiles(url, needsLogin)));
    }
    if (entries.some(({ name }) => name === '.zarray')) this.#ofChunks.add(url.href);
    return { entries: needsLogin ? entries.map((entry) => ({ ...entry, needsLogin })) : entries };
  }

  async #readPage(url: URL, withLogin: boolean): Promise<Folder> {
    const { reply, text } = await this.#web.document({ url, withLogin }, this.#access);
    const entries = entriesOfJson(text) ?? entriesOfPage(text, reply.url);
    const isIndex = /<(?:title|h1)>\s*(?:index of|directory listing)/i.test(text);
    const wasRedirected = normalUrl(reply.url).href !== url.href;
    if (!isIndex && (wasRedirected || entries.length === 0 || /type\s*=\s*["']?password/i.test(text))) {
      if (isLoginPage(text, reply, url)) throw loginFailure(reply);
      if (entries.length === 0 && !/^\[\s*\]$/.test(text.trim())) {
        throw new LarderError(
          'archive-refused',
          say`${shown(url)} is a web page that lists no files. Give a file's own address, or ${remedy.giveList}.`,
        );
      }
    }
    return { entries };
  }

  /** Servers leave names that start with a dot out of listings, and a Zarr store is unreadable without them. */
  async #hiddenZarrFiles(folder: URL, needsLogin: boolean | undefined): Promise<Entry[]> {
    const find = async (name: string): Promise<Entry[]> => {
      try {
        return [{ name, ...(await this.#probe({ path: name, url: urlUnder(folder, name), needsLogin })) }];
      } catch (error) {
        if (hasCode(error, 'archive-missing', 'archive-refused', 'login-needed')) return [];
        throw error;
      }
    };
    const array = await find('.zarray');
    if (array.length > 0) return [...array, ...(await find('.zattrs'))];
    const group = await find('.zgroup');
    if (group.length > 0) return [...group, ...(await find('.zattrs')), ...(await find('.zmetadata'))];
    const isStoreByName = /\.zarr\/$/i.test(folder.pathname);
    return isStoreByName ? [{ name: '.zgroup', fault: 'this server does not give out, though Zarr needs it' }] : [];
  }
}
