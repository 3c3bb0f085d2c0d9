import { release } from '../../../p2p/wire/buffers.ts';
import type { Rpc } from '../../../p2p/wire/rpc.ts';
import type { Archives } from '../../archives/source.ts';
import { LarderError } from '../../base/errors.ts';
import { Mailbox } from '../../base/flow.ts';
import { isPrivate, keyOf } from '../../catalog/ids.ts';
import type { Layout } from '../../catalog/layout.ts';
import { type ManifestFile, needsOwnAccess } from '../../catalog/manifest.ts';
import { sendChunk } from '../donor/send-chunk.ts';
import type { ArchiveChunks, Fetched, Route, Wanted } from './archive-chunks.ts';
import { fetchChunks, type JobChunk, type Report } from './protocol.ts';
import type { RecentChunks } from './recent-chunks.ts';

const CHUNKS_IN_SHUFFLE = 8;

/** This member's own user wants the version, so the member fetches it as itself. */
export interface Interest {
  /** True when the user gave the source, and not only a name that another member chose. */
  isVouchedFor: boolean;
  /** The address came from somebody who is no member, so it is fetched as if for another member. */
  isGuarded?: boolean;
  /** Lets no other member fetch for this read. */
  insists?: boolean;
  /** Reads the files from this machine's disk in place of the archive. */
  read?: Archives['read'];
}

type OnWait = (reason: string) => void;
type Manner = Pick<Route, 'signal' | 'isForReader'> & { onWait: OnWait | undefined };

interface Parts {
  rpc: Rpc;
  metadata: { layout(dataset: string, manifest: string, hint: string): Promise<Layout> };
  archives: Archives;
  chunks: ArchiveChunks;
  recent: RecentChunks;
}

/** This member's part in a collective download: it fetches a range, and shuffles the chunks to their donors. */
export class Fetcher {
  readonly #parts: Parts;
  readonly #interests = new Map<string, Interest[]>();

  constructor(parts: Parts) {
    this.#parts = parts;
    parts.rpc.serveFeed(fetchChunks, ({ dataset, manifest, isStaging, chunks }, { peerId, signal }) => {
      const reports = new Mailbox<Report>();
      parts.metadata
        .layout(dataset, manifest, peerId)
        .then((layout) => this.#runJob(layout, chunks, { isStaging, signal }, reports))
        .then(
          () => reports.end(),
          (error) => reports.end(error),
        );
      return reports.batches(signal);
    });
  }

  /** Returns the function that withdraws it. */
  declare({ dataset, manifest }: Layout, interest: Interest): () => void {
    const key = dataset + manifest;
    const own = { ...interest };
    this.#interests.set(key, [...(this.#interests.get(key) ?? []), own]);
    return () => {
      const left = this.#interests.get(key)?.filter((each) => each !== own) ?? [];
      if (left.length > 0) this.#interests.set(key, left);
      else this.#interests.delete(key);
    };
  }

  /** For a read that this member makes. */
  fetch(layout: Layout, wanted: Wanted[], signal: AbortSignal, onWait?: OnWait): AsyncGenerator<Fetched> {
    return this.#fetch(layout, wanted, this.#interestsIn(layout), { signal, onWait, isForReader: true });
  }

  /** For another member alone, so with none of the access that this member's own user has. */
  fetchOnBehalf(layout: Layout, wanted: Wanted[], signal: AbortSignal, onWait: OnWait): AsyncGenerator<Fetched> {
    return this.#fetch(layout, wanted, [], { signal, onWait, isForReader: false });
  }

  #interestsIn({ dataset, manifest }: Layout): Interest[] {
    return this.#interests.get(dataset + manifest) ?? [];
  }

  #fetch(layout: Layout, wanted: Wanted[], interests: Interest[], { signal, onWait, isForReader }: Manner) {
    const { archives, chunks } = this.#parts;
    const isVouchedFor = interests.some((interest) => interest.isVouchedFor);
    // Another member wrote the manifest. It may not turn this member's logins and mounts to bytes that nobody has seen.
    const mayFetchUnseen = (file: ManifestFile) =>
      file.needsLogin ? isPrivate(layout.dataset) || !archives.isPrivate(file) : isVouchedFor || !needsOwnAccess(file);
    const isOurs = (file: ManifestFile, isHashKnown: boolean) =>
      interests.some(({ isGuarded }) => !isGuarded) && (isHashKnown || mayFetchUnseen(file));
    const fromArchive: Route['read'] = (file, range, access) => {
      if (file.url !== '') return archives.read(file, range, access);
      const advice = 'Bring its donors back online, or add it again.';
      throw new LarderError(
        'unavailable',
        `Part of ${file.path} is on no donor that is online and not paused, and it has no archive. ${advice}`,
      );
    };
    return chunks.fetch(layout, wanted, {
      read: interests.find(({ read }) => read)?.read ?? fromArchive,
      accessFor: (file, isHashKnown) => ({
        onBehalf: !isOurs(file, isHashKnown),
        isChecked: isHashKnown,
        signal,
        onWait,
      }),
      signal,
      isForReader,
    });
  }

  async #runJob(
    layout: Layout,
    job: JobChunk[],
    order: { isStaging: boolean; signal: AbortSignal },
    reports: Mailbox<Report>,
  ) {
    const donorsOf = new Map(job.map(({ ordinal, donors }) => [ordinal, donors]));
    const sending = new Set<Promise<unknown>>();
    const onWait = (waiting: string) => reports.push({ waiting: waiting.slice(0, 2000) });
    const manner = { signal: order.signal, onWait, isForReader: false };
    for await (const fetched of this.#fetch(layout, job, this.#interestsIn(layout), manner)) {
      if ('failure' in fetched) {
        reports.push(fetched);
        continue;
      }
      const { ordinal, hash, bytes } = fetched;
      const chunk = { ...layout.chunk(ordinal), hash, position: ordinal };
      this.#parts.recent.offer(keyOf(chunk), hash, bytes);
      const sent = sendChunk(this.#parts.rpc, order, chunk, bytes, donorsOf.get(ordinal) ?? []).then((holders) => {
        reports.push({ ordinal, hash, holders });
        sending.delete(sent);
        release(bytes);
      });
      if (sending.add(sent).size >= CHUNKS_IN_SHUFFLE) await Promise.race(sending);
    }
    await Promise.all(sending);
  }
}
