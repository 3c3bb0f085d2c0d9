import { z } from 'zod';
import { hasCode, LarderError } from '../../../base/errors.ts';
import { remedy, say } from '../../../base/remedies.ts';
import { modified } from '../../attributes.ts';
import { shown } from '../../failures.ts';
import { jsonOrNothing } from '../../json.ts';
import { withLoginIfNeeded } from '../../logins/when-needed.ts';
import type { Access, FileFacts, ListedFile } from '../../source.ts';
import type { Entry, Folder } from '../../trees/walk.ts';
import { decodePart, normalUrl, urlUnder } from '../../urls.ts';
import { timeValidator } from '../../validators.ts';
import { type Page, parsePage } from './html.ts';
import type { Web } from './web.ts';
import { isLoginPage, loginFailure } from './web-pages.ts';

const INDEX_TITLE = /^\s*(?:index of|directory listing)/i;

const nginxJson = z.array(
  z.object({
    name: z.string(),
    type: z.string(),
    mtime: z.string().optional(),
    size: z.int().nonnegative().optional(),
  }),
);

/** The links of a page that lead to something directly in its folder. Shown names may be cut short; links are not. */
export function entriesOfPage({ links }: Page, page: URL): Entry[] {
  const folder = decodePart(new URL('.', page).pathname);
  const entries = new Map<string, Entry>();
  for (const href of links) {
    const link = URL.parse(href, page.href);
    if (link?.origin !== page.origin || link.search !== '') continue;
    const path = decodePart(link.pathname);
    const [, name, slash] = (path.startsWith(folder) && /^([^/]+)(\/?)$/.exec(path.slice(folder.length))) || [];
    if (name !== undefined && !entries.get(name)?.isFolder) entries.set(name, { name, isFolder: slash === '/' });
  }
  return [...entries.values()];
}

function entriesOfJson(text: string): Entry[] | undefined {
  return nginxJson.safeParse(jsonOrNothing(text)).data?.map(({ name, type, size, mtime }) => {
    const time = Date.parse(mtime ?? '');
    if (type === 'directory' || size === undefined || Number.isNaN(time))
      return { name, isFolder: type === 'directory' };
    return { name, size, validator: timeValidator(size, time), ranged: true, ...modified(time) };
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
    const page = parsePage(text);
    const entries = entriesOfJson(text) ?? entriesOfPage(page, reply.url);
    const isIndex = [...page.titles, ...page.headings].some((title) => INDEX_TITLE.test(title));
    const wasRedirected = normalUrl(reply.url).href !== url.href;
    if (!isIndex && (wasRedirected || entries.length === 0 || page.asksForPassword)) {
      if (isLoginPage(page, reply, url)) throw loginFailure(reply);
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
