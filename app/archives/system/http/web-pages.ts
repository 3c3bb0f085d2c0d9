import { LarderError } from '../../../base/errors.ts';
import { remedy, say } from '../../../base/remedies.ts';
import { FolderFound, loginNeeded, loginRefused, shown } from '../../failures.ts';
import type { ListedFile } from '../../source.ts';
import { type Page, parsePage } from './html.ts';
import type { Reply } from './reply.ts';

const PAGE_NAME = /\.(?:[sx]?html?|php|aspx?|jsp)$/i;
const MAY_HOLD_MARKUP = /(?:^|\/)[^./]*$|\.(?:txt|md|rst|xml|svg|xslt?|tm?pl|template|j2|jinja2?|vue|in|orig|bak)$/i;
const MARKUP =
  /^\s*(?:<\?xml[^>]*>\s*)?(?:<!--[\s\S]*?-->\s*)?<(?:!doctype\s+html|html|head|body|title|script|meta|form|h1|div|p)[\s>]/i;
const LOGIN_TITLE = /(?:log|sign)[ -]?(?:in|on)\b/i;
const LOGIN_PATH = /\b(?:log-?in|sign-?in|oauth2?|authorize|sso|idp)\b/i;
const OPENING_BRACKET = 0x3c;
const SNIFF_BYTES = 512;
const PAGE_BYTES = 64 * 1024;

export const isLabelledHtml = (reply: Reply): boolean => /\bx?html\b/i.test(reply.header('content-type') ?? '');

export const isMarkup = (head: Buffer): boolean =>
  head.includes(OPENING_BRACKET) && MARKUP.test(head.toString('utf8', 0, 4096));

export function isLoginPage(page: Page, reply: Reply, asked: URL): boolean {
  const wasSentElsewhere = reply.url.origin !== asked.origin || reply.url.pathname !== asked.pathname;
  const isForm = page.asksForPassword || page.titles.some((title) => LOGIN_TITLE.test(title));
  return isForm || (wasSentElsewhere && LOGIN_PATH.test(reply.url.pathname));
}

export const loginFailure = (reply: Reply) => (reply.usedLogin ? loginRefused : loginNeeded)(reply.url.host);

/** THREDDS shows a page about each file at `catalog.html?dataset=`. */
const hasPageName = (file: ListedFile, asked: URL) =>
  PAGE_NAME.test(file.path) &&
  !asked.searchParams.has('dataset') &&
  !(asked.search !== '' && !/html?$/i.test(file.path));

/** Whether `refuseWebPage` would pass this reply whatever its body holds. */
export function isWantedEvenIfPage(reply: Reply, file: ListedFile): boolean {
  const asked = new URL(file.url);
  return reply.url.href === asked.href && (hasPageName(file, asked) || file.checksum !== undefined);
}

/** Throws if a reply that starts at the file's first byte is a login form, a challenge or a page about the file. */
export async function refuseWebPage(reply: Reply, file: ListedFile, decode: (head: Buffer) => Buffer): Promise<void> {
  const asked = new URL(file.url);
  const isPageByName = hasPageName(file, asked);
  const wasRedirected = asked.protocol !== 's3:' && reply.url.href !== asked.href;
  if (isPageByName && !wasRedirected) return;
  if (!isLabelledHtml(reply) && MAY_HOLD_MARKUP.test(file.path)) return;
  if (!isMarkup(decode(await reply.peek(isLabelledHtml(reply) ? SNIFF_BYTES : 16)))) return;

  const isLogin = isLoginPage(parsePage(decode(await reply.peek(PAGE_BYTES)).toString()), reply, asked);
  if (isLogin && (wasRedirected || file.checksum === undefined)) throw loginFailure(reply);
  if (wasRedirected && reply.url.pathname === `${asked.pathname}/`) throw new FolderFound(asked);
  // A published checksum knows better than a guess from the name.
  if (isPageByName || file.checksum !== undefined) return;
  const advice = asked.pathname.includes('/blob/')
    ? 'Use the address of its "Raw" or "Download" button.'
    : say`Use the direct download address, or ${remedy.giveChecksum} if you do want this page.`;
  throw new LarderError('archive-refused', say`${shown(asked)} is a web page, not the data. ${advice}`);
}
