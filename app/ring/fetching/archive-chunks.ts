import { EventEmitter } from 'node:events';
import pLimit, { type LimitFunction } from 'p-limit';
import { ignore } from '../../../p2p/async.ts';
import type { Clock, Timer } from '../../../p2p/ports.ts';
import { release, takeBuffer } from '../../../p2p/wire/buffers.ts';
import type { Access, Archives } from '../../archives/source.ts';
import { checksumOf } from '../../base/digest.ts';
import { LarderError } from '../../base/errors.ts';
import { inOrder, madeAhead } from '../../base/flow.ts';
import type { Hasher, Machine } from '../../base/machine.ts';
import { remedy, say } from '../../base/remedies.ts';
import { CHUNK_BYTES } from '../../catalog/ids.ts';
import type { Blob, Layout } from '../../catalog/layout.ts';
import type { ManifestFile } from '../../catalog/manifest.ts';
import { ArchivePace, type RequestTiming } from './archive-pace.ts';
import type { ConnectionCap } from './connection-cap.ts';
import { checksumError, failureOf, narrowed } from './failure.ts';
import type { Failure } from './protocol.ts';

const CONNECTIONS_FOR_SMALL_FILES = 4;
/** So that the hashing thread and the socket never wait for each other. A reader may pause, and those would be lost. */
const CHECKED_AHEAD = { forRing: 6, forReader: 1 };
const STALLED_CONSUMER_MS = 30_000;
/** After this a reader gives way to anyone who is waiting. */
const PAUSED_READER_MS = 400;

export type Fetched = { ordinal: number } & ({ bytes: Uint8Array; hash: string } | { failure: Failure });

export interface Wanted {
  ordinal: number;
  /** As first recorded. A patch must match it. */
  hash?: string;
}

/** How one job reaches the files. */
export interface Route {
  read: Archives['read'];
  accessFor(file: ManifestFile, isHashKnown: boolean): Access;
  signal: AbortSignal;
  /** The chunks go straight to a program, which may stop taking them at any time. */
  isForReader: boolean;
}

/** Turns ranges of an archive's files into checked chunks, with as few requests as it can. */
export class ArchiveChunks {
  /** `fetched` tells of each request for a range, or each pack, when it is over. */
  readonly events = new EventEmitter<{ fetched: [RequestTiming] }>();
  readonly #clock: Clock;
  readonly #hashed: Hasher;
  readonly #cap: ConnectionCap;
  readonly #pace = new ArchivePace();

  constructor({ clock, hashed }: Pick<Machine, 'clock' | 'hashed'>, cap: ConnectionCap) {
    this.#clock = clock;
    this.#hashed = hashed;
    this.#cap = cap;
  }

  /** Yields every wanted chunk, or why it cannot be had, in order. */
  async *fetch(layout: Layout, wanted: Wanted[], route: Route): AsyncGenerator<Fetched> {
    for (const request of requestsFor(layout, wanted, this.#pace)) {
      for (let done = 0; done < request.length; )
        done += yield* this.#untilPaused(layout, request.slice(done) as Request, route);
    }
  }

  /**
   * A reader that has paused must not keep the rest of the ring from the archive. It gives its connections back, and hangs up
   * if it can go on later from where it was. Returns how many chunks it has yielded.
   */
  async *#untilPaused(layout: Layout, request: Request, route: Route): AsyncGenerator<Fetched, number> {
    const blob = layout.blobAt(request[0].ordinal);
    const file = layout.files[blob.firstFile] as ManifestFile;
    const take = () => this.#cap.take(file.url, isSmall(blob) ? CONNECTIONS_FOR_SMALL_FILES : 1, route.signal);
    let lease = await take();
    const limit = pLimit(lease.value);
    const hangUp = new AbortController();
    const signal = AbortSignal.any([route.signal, hangUp.signal]);
    const accessFor: Route['accessFor'] = (...given) => ({ ...route.accessFor(...given), signal });
    const chunks = isSmall(blob)
      ? inOrder(
          request,
          () => lease.value + 1,
          (each) => this.#whole(layout, each, route, limit),
        )
      : this.#range(layout, file, blob, request, { ...route, accessFor });
    let [done, hasGivenWay] = [0, false];
    const giveWay = () => {
      hasGivenWay = true;
      lease.release();
      if (file.ranged && !isSmall(blob)) hangUp.abort();
    };
    let paused: Timer | undefined;
    const onPaused = () => {
      paused = this.#clock.setTimeout(giveWay, STALLED_CONSUMER_MS);
      if (route.isForReader) lease.whenWanted(giveWay);
    };
    try {
      for await (const chunk of chunks) {
        route.signal.throwIfAborted();
        paused = this.#clock.setTimeout(onPaused, PAUSED_READER_MS);
        yield chunk;
        this.#clock.clear(paused);
        lease.whenWanted(undefined);
        done++;
        if (!hasGivenWay) continue;
        if (hangUp.signal.aborted || done === request.length) return done;
        [lease, hasGivenWay] = [await take(), false];
        limit.concurrency = lease.value;
      }
      return request.length;
    } finally {
      this.#clock.clear(paused);
      lease.whenWanted(undefined);
      limit.clearQueue();
      // Else the chunks that are checked ahead would still be drawn, on a connection that no longer counts.
      if (done < request.length - 1) hangUp.abort();
      lease.release();
    }
  }

  async *#range(
    layout: Layout,
    file: ManifestFile,
    blob: Blob,
    request: Request,
    route: Route,
  ): AsyncGenerator<Fetched> {
    const left = [...request];
    const offsetOf = (ordinal: number) => (ordinal - blob.ordinals[0]) * CHUNK_BYTES;
    const range = {
      start: offsetOf(request[0].ordinal),
      end: Math.min(offsetOf((left.at(-1)?.ordinal ?? 0) + 1), file.size),
    };
    const timing = { url: file.url, bytes: 0, waitMs: 0, totalMs: 0 };
    const startedAt = this.#clock.monotonic();
    try {
      const access = route.accessFor(
        file,
        request.every(({ hash }) => hash !== undefined),
      );
      const onFirstByte = () => {
        timing.waitMs = this.#clock.monotonic() - startedAt;
      };
      const arriving = inChunks(route.read(file, range, access), onFirstByte);
      const ahead = route.isForReader ? CHECKED_AHEAD.forReader : CHECKED_AHEAD.forRing;
      for await (const { checking } of madeAhead(this.#checking(file, request, arriving, timing), ahead)) {
        const chunk = await checking;
        left.shift();
        yield chunk;
      }
      if (left.length > 0) throw changed(file);
    } catch (error) {
      const failure = await failureOfFile(error, file, layout, route);
      for (const each of left) yield { ordinal: each.ordinal, failure };
    } finally {
      timing.totalMs = this.#clock.monotonic() - startedAt;
      this.#pace.learn(timing);
      this.events.emit('fetched', timing);
    }
  }

  /** Starts the check of each wanted chunk of a range as it arrives, and drops those in between. */
  async *#checking(file: ManifestFile, request: Request, arriving: AsyncIterable<Buffer>, timing: RequestTiming) {
    let [{ ordinal }, at] = [request[0], 0];
    for await (const bytes of arriving) {
      timing.bytes += bytes.length;
      const wanted = request[at];
      if (ordinal++ !== wanted?.ordinal) {
        release(bytes);
        continue;
      }
      at++;
      const checking = this.#checked(file, wanted, bytes);
      checking.catch(ignore);
      yield { checking };
    }
  }

  /** A pack, or a file of one chunk. Here the published checksums can be enforced at once. */
  async #whole(layout: Layout, wanted: Wanted, route: Route, limit: LimitFunction): Promise<Fetched> {
    const pieces = layout.pieces(wanted.ordinal);
    const bytes = takeBuffer(layout.chunk(wanted.ordinal).bytes);
    const failures: Failure[] = [];
    const startedAt = this.#clock.monotonic();
    const fetchOne = async (file: ManifestFile, target: Buffer) => {
      if (failures.some(({ paths }) => paths.length === 0)) return;
      let filled = 0;
      for await (const part of route.read(file, { start: 0, end: file.size }, route.accessFor(file, !!wanted.hash))) {
        target.set(part, filled);
        filled += part.length;
      }
      if (filled < file.size) throw changed(file);
      const actual = file.checksum && checksumOf(file.checksum, target);
      if (file.checksum && actual && actual !== file.checksum) throw checksumError(file.path, file.checksum, actual);
    };
    await limit.map(pieces, ({ file, chunkOffset }) =>
      fetchOne(file, bytes.subarray(chunkOffset, chunkOffset + file.size)).catch(async (error) => {
        failures.push(await failureOfFile(error, file, layout, route));
      }),
    );
    const [first] = pieces.map(({ file }) => file) as [ManifestFile];
    const totalMs = this.#clock.monotonic() - startedAt;
    this.events.emit('fetched', { url: first.url, bytes: failures.length > 0 ? 0 : bytes.length, waitMs: 0, totalMs });
    try {
      const general = failures.find(({ paths }) => paths.length === 0);
      const failure = general ?? (failures[0] && { ...failures[0], paths: failures.flatMap(({ paths }) => paths) });
      return failure ? { ordinal: wanted.ordinal, failure } : await this.#checked(first, wanted, bytes);
    } catch (error) {
      return { ordinal: wanted.ordinal, failure: failureOf(error, first.path) };
    }
  }

  async #checked(file: ManifestFile, { ordinal, hash: recorded }: Wanted, arrived: Uint8Array): Promise<Fetched> {
    const { bytes, hash } = await this.#hashed(arrived);
    // Only its hashes tell a file that has no validator from a later state of itself.
    if (recorded === undefined ? file.pass !== undefined : hash !== recorded) throw changed(file);
    return { ordinal, bytes, hash };
  }
}

type Request = [Wanted, ...Wanted[]];

const isSmall = ({ ordinals: [first, end] }: Blob) => end - first === 1;

/** Each is made up when the one before it is over, with what that has shown of the archive. */
function* requestsFor(layout: Layout, wanted: Wanted[], pace: ArchivePace): Generator<Request> {
  let last: Request | undefined;
  for (const each of wanted) {
    const before = last?.at(-1)?.ordinal;
    const blob = layout.blobAt(each.ordinal);
    const file = layout.files[blob.firstFile];
    const gap = each.ordinal - (before ?? each.ordinal) - 1;
    const isOnePass = gap === 0 || !file?.ranged || (gap > 0 && gap <= pace.gapWorthReading(file.url));
    const joins = (previous: Blob) => (isSmall(blob) ? isSmall(previous) : previous === blob && isOnePass);
    if (last && before !== undefined && joins(layout.blobAt(before))) last.push(each);
    else {
      if (last) yield last;
      last = [each];
    }
  }
  if (last) yield last;
}

async function failureOfFile(error: unknown, file: ManifestFile, { files }: Layout, route: Route): Promise<Failure> {
  const firstByte = (other: ManifestFile) =>
    Array.fromAsync(route.read(other, { start: 0, end: 1 }, route.accessFor(other, false)));
  return failureOf(await narrowed(error, file, files, firstByte), file.path);
}

function changed({ path }: ManifestFile): LarderError {
  return new LarderError(
    'archive-changed',
    say`${path} has changed at its archive since this version was made. ${remedy.newVersion}.`,
  );
}

export async function* inChunks(parts: AsyncIterable<Uint8Array>, onFirstByte?: () => void): AsyncGenerator<Buffer> {
  let chunk: Buffer | undefined;
  let filled = 0;
  let announce = onFirstByte;
  for await (const part of parts) {
    announce?.();
    announce = undefined;
    for (let offset = 0; offset < part.length; ) {
      chunk ??= takeBuffer(CHUNK_BYTES);
      const taken = part.subarray(offset, offset + CHUNK_BYTES - filled);
      chunk.set(taken, filled);
      offset += taken.length;
      filled += taken.length;
      if (filled < CHUNK_BYTES) continue;
      yield chunk;
      [chunk, filled] = [undefined, 0];
    }
  }
  if (chunk) yield chunk.subarray(0, filled);
}
