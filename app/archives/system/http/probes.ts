import { LRUCache } from 'lru-cache';
import { hasCode, LarderError } from '../../../base/errors.ts';
import { modified } from '../../attributes.ts';
import { Unusable } from '../../failures.ts';
import type { Access, FileFacts, KnownState, ListedFile } from '../../source.ts';
import { mayBeOfSlice } from '../../validators.ts';
import { expectContent } from './client.ts';
import {
  isGzipped,
  isPackedForJourney,
  markAgainstName,
  matchingForm,
  unpackedHead,
  wantsUnpacking,
} from './encoding.ts';
import { archiveNameOf } from './file-names.ts';
import { confirmable, confirmedFacts } from './known-states.ts';
import type { Reply } from './reply.ts';
import { FIRST_BYTE, type FileRequests, isRangeRefused } from './requests.ts';
import type { Steadiness } from './steadiness.ts';
import { partOf, sizeOf, validatorOf } from './validators.ts';
import { isLabelledHtml, isMarkup, refuseWebPage } from './web-pages.ts';

const KEEP_REPLY_MS = 5000;
const MOST_KEPT_REPLIES = 4;
const HEAD_MS = 3000;
const HEAD_RESTS_MS = 60_000;
const OPENING_BYTES = 64;
const MOST_FOLDERS = 1000;
const EMPTY: FileFacts = { size: 0, validator: 'empty', ranged: true };

const folderOf = (file: ListedFile) => new URL('.', file.url).href;

/** Finds a file's size and validator, and whether it can be read by ranges, with as few bytes as will settle them. */
export class Probes {
  readonly #requests: FileRequests;
  readonly #steadiness: Steadiness;
  /** Whole files that came in answer to a probe, kept unread for the read that follows. */
  readonly #kept = new LRUCache<string, Reply>({
    max: MOST_KEPT_REPLIES,
    ttl: KEEP_REPLY_MS,
    ttlAutopurge: true,
    // A reply that is deleted has been taken by a reader.
    dispose: (reply, _key, reason) => reason !== 'delete' && reply.discard(),
  });
  /** Folders whose server ignores Range, and whether HEAD works there in its place. */
  readonly #headWorksIn = new LRUCache<string, boolean>({ max: MOST_FOLDERS });
  /** Folders where HEAD failed for a file that GET then found, so that it only costs time. */
  readonly #headFailsIn = new LRUCache<string, true>({ max: MOST_FOLDERS, ttl: HEAD_RESTS_MS });
  /** Folders where the whole of an unchanged file had another size than its probe found. */
  readonly #misledIn = new LRUCache<string, true>({ max: MOST_FOLDERS, ttl: HEAD_RESTS_MS });

  constructor(requests: FileRequests, steadiness: Steadiness) {
    this.#requests = requests;
    this.#steadiness = steadiness;
  }

  async probe(file: ListedFile, access: Access, known: readonly KnownState[]): Promise<FileFacts> {
    if (this.#steadiness.isInDoubt(file.url) || this.#isMisled(file)) return this.#byGet(file, access);
    const states = confirmable(file, known);
    if (states.length > 0 && !this.#headFailsIn.has(folderOf(file))) return this.#known(file, states, access);
    const facts =
      (await this.#byHead(file, access)) ?? (states.length > 0 ? undefined : await this.#withContent(file, access));
    return facts ?? this.#byGet(file, access);
  }

  /** For a while, only a plain request for the whole is believed about sizes in this file's folder. */
  distrustSizes(file: ListedFile): void {
    this.#misledIn.set(folderOf(file), true);
  }

  takeKept(file: ListedFile, access: Access): Reply | undefined {
    const key = keyOf(file, access);
    const reply = this.#kept.get(key);
    this.#kept.delete(key);
    return reply?.bind(access.signal);
  }

  close(): void {
    while (this.#kept.size > 0) this.#kept.pop();
  }

  #isMisled(file: ListedFile): boolean {
    return this.#misledIn.size > 0 && this.#misledIn.has(folderOf(file));
  }

  /**
   * Asks for all of a small file, which spares its read a request. Only a reply that is plain in every way is used, as
   * the facts must be those that the first byte would give.
   */
  async #withContent(file: ListedFile, access: Access): Promise<FileFacts | undefined> {
    const { contentUpTo, isForLater } = access;
    if (!contentUpTo || isForLater) return undefined;
    const reply = await this.#requests.get(file, `bytes=0-${contentUpTo - 1}`, access);
    try {
      if (reply.status !== 206 && !isRangeRefused(reply)) await expectContent(reply, new URL(file.url));
      const { start, end, size = 0 } = partOf(reply) ?? {};
      const isAsAsked =
        reply.status === 206 && start === 0 && end === Math.min(size, contentUpTo) && reply.length === end;
      if (!isAsAsked || mayBeOfSlice(size) || reply.header('content-encoding') || isLabelledHtml(reply))
        return undefined;
      const facts = await this.#factsOf(reply, file, true, access);
      access.onAlive?.();
      // A body that is cut short, or that may be a login form, is left to the read, which knows what to do.
      const content = await reply.whole(access.onAlive);
      if (content?.length === size && facts.validator && !isMarkup(content.subarray(0, OPENING_BYTES)))
        facts.content = content;
      return facts;
    } finally {
      reply.discard();
    }
  }

  async #byGet(file: ListedFile, access: Access): Promise<FileFacts> {
    let reply = await this.#requests.get(file, FIRST_BYTE, access);
    const askInstead = (range?: string) => {
      reply.discard();
      return this.#requests.get(file, range, access);
    };
    try {
      if (!isRangeRefused(reply)) await expectContent(reply, new URL(file.url));
      const rangedSize = await sizeByRange(reply);
      let ranged = rangedSize !== undefined;
      if (await this.#isDoubtful(reply, file, ranged)) {
        reply = await expectContent(await askInstead(), new URL(file.url));
        ranged &&= isGzipped(reply) || (await hasSize(reply, rangedSize));
      } else if (partOf(reply) && isLabelledHtml(reply)) {
        reply = await expectContent(await askInstead('bytes=0-4095'), new URL(file.url));
      }
      const facts = await this.#factsOf(reply, file, ranged, access);
      if (ranged && !isGzipped(reply)) facts.size ??= rangedSize;
      if (facts.size !== 0 && (await this.#isUnsteady(file, reply, access))) facts.validator = undefined;
      const isWhole = reply.status === 200 && sizeOf(reply) === reply.length;
      if (isWhole && !facts.ranged && !(isGzipped(reply) && file.checksum)) this.#keep(reply, file, access);
      else reply.discard();
      return facts;
    } catch (error) {
      reply.discard();
      throw error;
    }
  }

  /** Whether the reply to a request for the first byte leaves the file's size open, or may give its own for it. */
  async #isDoubtful(reply: Reply, file: ListedFile, ranged: boolean): Promise<boolean> {
    if (isRangeRefused(reply) || (reply.status === 206 && !ranged) || this.#isMisled(file)) return true;
    const size = sizeOf(reply);
    // Packing makes one byte into twenty.
    if (isGzipped(reply)) return !!partOf(reply) || unpackedHead(await reply.peek(1024)).length <= 1;
    if (size !== undefined) return mayBeOfSlice(size) && size !== file.size;
    return !!partOf(reply) || mayBeOfSlice((await reply.peek(3)).length);
  }

  async #isUnsteady(file: ListedFile, reply: Reply, access: Access): Promise<boolean> {
    const isWorthAsking =
      this.#steadiness.isInDoubt(file.url) || (access.isForLater && !file.checksum && partOf(reply));
    if (!isWorthAsking || validatorOf(reply) === undefined) return false;
    return this.#steadiness.isUnsteady(file.url, reply, () => this.#requests.like(reply, file, access), access.signal);
  }

  async #factsOf(reply: Reply, file: ListedFile, ranged: boolean, access: Access): Promise<FileFacts> {
    const size = sizeOf(reply);
    const validator = validatorOf(reply);
    const more = { ...modified(reply.header('last-modified')), ...archiveNameOf(reply, file) };
    if (isLabelledHtml(reply)) await refuseWebPage(reply, file, isGzipped(reply) ? unpackedHead : (head) => head);
    if (!isGzipped(reply)) {
      if (file.size !== undefined && size !== undefined && size !== file.size) throw wrongSize(file, size);
      return size === 0 ? { ...EMPTY, ...more } : { size: size ?? file.size, validator, ranged, ...more };
    }
    const unmarked = { ...file, validator: undefined };
    const byName = wantsUnpacking(unmarked);
    const isPacked = await isPackedForJourney(reply, unmarked);
    const form = file.checksum && (await matchingForm(reply, file.checksum, access));
    const isUnpacked = form?.isUnpacked ?? isPacked;
    return {
      size: form?.size ?? (isUnpacked ? undefined : size),
      validator: !form || isUnpacked === byName ? validator : markAgainstName(validator ?? `${file.checksum}`),
      ranged: ranged && !isUnpacked,
      ...more,
    };
  }

  /** A server that heeds the range on a HEAD shows that too. A tiny size is confirmed only where no range was asked. */
  async #known(file: ListedFile, known: KnownState[], access: Access): Promise<FileFacts> {
    const reply = await this.#head(file, known.some(({ size }) => mayBeOfSlice(size)) ? undefined : FIRST_BYTE, access);
    if (reply?.status === 200 || reply?.status === 206)
      return confirmedFacts(reply, file, known) ?? (await this.#byHead(file, access)) ?? this.#byGet(file, access);
    const facts = await this.#byGet(file, access);
    this.#headFailsIn.set(folderOf(file), true);
    return facts;
  }

  /** Where Range is ignored, each GET would start a whole file on its way. */
  async #byHead(file: ListedFile, access: Access): Promise<FileFacts | undefined> {
    if (this.#headWorksIn.size === 0 || !this.#headWorksIn.get(folderOf(file))) return undefined;
    const reply = await this.#head(file, undefined, access);
    if (reply?.status !== 200) this.#headWorksIn.set(folderOf(file), false);
    if (reply?.status !== 200 || !reply.length || isLabelledHtml(reply) || isGzipped(reply)) return undefined;
    if (reply.header('accept-ranges') === 'bytes' || reply.length !== (file.size ?? reply.length)) return undefined;
    return this.#factsOf(reply, file, false, access);
  }

  /** Undefined if it fails or stalls, which says nothing about GET. */
  async #head(file: ListedFile, range: string | undefined, access: Access): Promise<Reply | undefined> {
    const signal = AbortSignal.any([access.signal, AbortSignal.timeout(HEAD_MS)]);
    const reply = await this.#requests.head(file, range, { ...access, signal }).catch((error) => {
      if (hasCode(error, 'not-trusted') || error instanceof Unusable) throw error;
      return undefined;
    });
    reply?.discard();
    return reply;
  }

  #keep(reply: Reply, file: ListedFile, access: Access): void {
    this.#kept.set(keyOf(file, access), reply.bind(undefined));
    if (!this.#headWorksIn.has(folderOf(file))) this.#headWorksIn.set(folderOf(file), true);
  }
}

/** The file's size, if the reply shows that the server sends the ranges that it says it does. */
async function sizeByRange(reply: Reply): Promise<number | undefined> {
  const part = partOf(reply);
  if (!part || (reply.status !== 206 && part.end === part.size)) return undefined;
  const isOverlong =
    reply.length === undefined && part.end === 1 && !isGzipped(reply) && (await reply.peek(2)).length > 1;
  return isOverlong ? undefined : part.size;
}

/** Of a reply with the whole file. One that gives no length is read far enough to tell, if the size is tiny. */
async function hasSize(reply: Reply, size = 0): Promise<boolean> {
  return (sizeOf(reply) ?? (mayBeOfSlice(size) ? (await reply.peek(size + 1)).length : undefined)) === size;
}

const keyOf = (file: ListedFile, access: Access) => `${access.onBehalf} ${file.needsLogin === true} ${file.url}`;

const wrongSize = (file: ListedFile, size: number) =>
  new LarderError(
    'archive-changed',
    `${file.path} has ${size} bytes at the archive, and its listing says ${file.size}. Get a newer list, or tell the archive's keepers.`,
  );
