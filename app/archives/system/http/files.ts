import { LRUCache } from 'lru-cache';
import { hasCode, LarderError } from '../../../base/errors.ts';
import { modified } from '../../attributes.ts';
import { changed } from '../../failures.ts';
import { withLoginIfNeeded } from '../../logins/when-needed.ts';
import type { Access, ByteRange, FileFacts, KnownState, ListedFile, RemoteFile } from '../../source.ts';
import { freeing } from './bulk-reading.ts';
import { expectContent, type HttpRequest, type Send } from './client.ts';
import {
  isGzipped,
  markAgainstName,
  matchingForm,
  unpacked,
  unpackedHead,
  wantsUnpacking,
  withoutMark,
} from './encoding.ts';
import { confirmable, confirmedFacts } from './known-states.ts';
import type { Reply } from './reply.ts';
import { extentOf, isSameVersion, validatorOf } from './validators.ts';
import { isLabelledHtml, refuseWebPage } from './web-pages.ts';

const KEEP_REPLY_MS = 5000;
const MOST_KEPT_REPLIES = 4;
const HEAD_MS = 3000;
const HEAD_RESTS_MS = 60_000;
const FIRST_BYTE = 'bytes=0-0';
const MOST_FOLDERS = 1000;
const EMPTY: FileFacts = { size: 0, validator: 'empty', ranged: true };

const folderOf = (file: ListedFile) => new URL('.', file.url).href;

/** Probes and reads single files. */
export class HttpFiles {
  readonly #request: Send;
  readonly #hasLogins: (url: URL, access: Access) => boolean;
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

  constructor(request: Send, hasLogins: (url: URL, access: Access) => boolean) {
    this.#request = request;
    this.#hasLogins = hasLogins;
  }

  probe(file: ListedFile, access: Access, known: readonly KnownState[] = []): Promise<FileFacts> {
    return withLoginIfNeeded(file.needsLogin, this.#hasLogins(new URL(file.url), access), async (needsLogin) => {
      const asked = { ...file, needsLogin };
      const states = confirmable(asked, known);
      if (states.length > 0 && !this.#headFailsIn.has(folderOf(file))) return this.#probeKnown(asked, states, access);
      return (await this.#probeByHead(asked, access)) ?? this.#probeByGet(asked, access);
    });
  }

  async *read(file: RemoteFile, { start, end }: ByteRange, access: Access): AsyncGenerator<Uint8Array> {
    const range = file.ranged ? `bytes=${start}-${end === undefined ? '' : end - 1}` : undefined;
    let position = start;
    let reply = this.#take(file, access)?.bind(access.signal) ?? (await this.#get(file, range, access));
    for (;;) {
      const from = position;
      for await (const piece of this.#contentOf(reply, file, position)) {
        position += piece.length;
        yield piece;
      }
      // A server may answer with less of a range than was asked for.
      const last = end ?? extentOf(reply).size;
      if (reply.status !== 206 || last === undefined || position >= last || position === from) return;
      reply = await this.#get(file, `bytes=${position}-${last - 1}`, access);
    }
  }

  close(): void {
    while (this.#kept.size > 0) this.#kept.pop();
  }

  async *#contentOf(reply: Reply, file: RemoteFile, start: number): AsyncGenerator<Buffer> {
    try {
      if (reply.status === 416) throw changed(file.url);
      await expectContent(reply, new URL(file.url));
      const extent = extentOf(reply);
      const isPacked = isGzipped(reply) && wantsUnpacking(file);
      if (extent.start === 0) await refuseWebPage(reply, file, isGzipped(reply) ? unpackedHead : (head) => head);
      const isSameSize = isPacked || file.size === undefined || (extent.size ?? file.size) === file.size;
      if (!isSameSize || !isSameVersion(reply, withoutMark(file.validator))) throw changed(file.url);
      if (!(extent.start <= (isPacked ? 0 : start))) {
        throw new LarderError(
          'archive-refused',
          `${reply.url.host} sent another part of the file than was asked for. Tell the archive's keepers.`,
        );
      }
      let toSkip = start - extent.start;
      for await (const piece of isPacked ? unpacked(reply.body()) : freeing(reply.body())) {
        // An empty piece shows that the archive is not stalled.
        yield toSkip > 0 ? piece.subarray(toSkip) : piece;
        toSkip -= piece.length;
      }
    } finally {
      reply.discard();
    }
  }

  async #probeByGet(file: ListedFile, access: Access): Promise<FileFacts> {
    let reply = await this.#get(file, FIRST_BYTE, access);
    try {
      const ranged = reply.status === 206 && extentOf(reply).size !== undefined;
      const isRangeRefused = [400, 416, 501].includes(reply.status) || (reply.status === 206 && !ranged);
      if (isRangeRefused || (ranged && (isGzipped(reply) || isLabelledHtml(reply)))) {
        reply.discard();
        reply = await this.#get(file, ranged && !isGzipped(reply) ? 'bytes=0-4095' : undefined, access);
      }
      await expectContent(reply, new URL(file.url));
      const facts = await this.#factsOf(reply, file, ranged, access);
      if (reply.status === 200 && facts.size !== 0 && !(isGzipped(reply) && file.checksum))
        this.#keep(reply, file, access);
      else reply.discard();
      return facts;
    } catch (error) {
      reply.discard();
      throw error;
    }
  }

  async #factsOf(reply: Reply, file: ListedFile, ranged: boolean, access: Access): Promise<FileFacts> {
    const { size } = extentOf(reply);
    const validator = validatorOf(reply);
    const time = modified(reply.header('last-modified'));
    if (isLabelledHtml(reply)) await refuseWebPage(reply, file, isGzipped(reply) ? unpackedHead : (head) => head);
    if (!isGzipped(reply)) {
      if (file.size !== undefined && size !== undefined && size !== file.size) throw wrongSize(file, size);
      return size === 0 ? { ...EMPTY, ...time } : { size: size ?? file.size, validator, ranged, ...time };
    }
    const byName = wantsUnpacking({ ...file, validator: undefined });
    const form = file.checksum && (await matchingForm(reply, file.checksum, access));
    const isUnpacked = form?.isUnpacked ?? byName;
    return {
      size: form?.size ?? (isUnpacked ? undefined : size),
      validator: isUnpacked === byName ? validator : markAgainstName(validator ?? `${file.checksum}`),
      ranged: ranged && !isUnpacked,
      ...time,
    };
  }

  /** A server that heeds the range on a HEAD shows that too. */
  async #probeKnown(file: ListedFile, known: KnownState[], access: Access): Promise<FileFacts> {
    const reply = await this.#head(file, { range: FIRST_BYTE }, access);
    if (reply?.status === 200 || reply?.status === 206)
      return (
        confirmedFacts(reply, file, known) ?? (await this.#probeByHead(file, access)) ?? this.#probeByGet(file, access)
      );
    const facts = await this.#probeByGet(file, access);
    this.#headFailsIn.set(folderOf(file), true);
    return facts;
  }

  /** Where Range is ignored, each GET would start a whole file on its way. */
  async #probeByHead(file: ListedFile, access: Access): Promise<FileFacts | undefined> {
    if (!this.#headWorksIn.get(folderOf(file))) return undefined;
    const reply = await this.#head(file, {}, access);
    if (reply?.status !== 200) this.#headWorksIn.set(folderOf(file), false);
    if (reply?.status !== 200 || !reply.length || isLabelledHtml(reply) || isGzipped(reply)) return undefined;
    return reply.header('accept-ranges') === 'bytes' ? undefined : this.#factsOf(reply, file, false, access);
  }

  /** Undefined if it fails or stalls, which says nothing about GET. */
  async #head(file: ListedFile, headers: Record<string, string>, access: Access): Promise<Reply | undefined> {
    const signal = AbortSignal.any([access.signal, AbortSignal.timeout(HEAD_MS)]);
    const reply = await this.#send(file, { method: 'HEAD', headers }, { ...access, signal }).catch((error) => {
      if (hasCode(error, 'not-trusted')) throw error;
      return undefined;
    });
    reply?.discard();
    return reply;
  }

  #get(file: ListedFile, range: string | undefined, access: Access): Promise<Reply> {
    return this.#send(file, { headers: range === undefined ? {} : { range } }, access);
  }

  #send(file: ListedFile, request: Partial<HttpRequest>, access: Access): Promise<Reply> {
    return this.#request({ ...request, url: new URL(file.url), withLogin: file.needsLogin }, access);
  }

  #keep(reply: Reply, file: ListedFile, access: Access): void {
    this.#kept.set(keyOf(file, access), reply.bind(undefined));
    if (!this.#headWorksIn.has(folderOf(file))) this.#headWorksIn.set(folderOf(file), true);
  }

  #take(file: ListedFile, access: Access): Reply | undefined {
    const key = keyOf(file, access);
    const reply = this.#kept.get(key);
    this.#kept.delete(key);
    return reply;
  }
}

const keyOf = (file: ListedFile, access: Access) => `${access.onBehalf} ${file.needsLogin === true} ${file.url}`;

const wrongSize = (file: ListedFile, size: number) =>
  new LarderError(
    'archive-changed',
    `${file.path} has ${size} bytes at the archive, and its listing says ${file.size}. Get a newer list, or tell the archive's keepers.`,
  );
