import pLimit from 'p-limit';
import type { Clock } from '../../../p2p/ports.ts';
import type { Ring } from '../../../p2p/ring.ts';
import { Mailbox } from '../../base/flow.ts';
import { numbersIn, type Run, runsOf, sum } from '../../base/runs.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import { CHUNK_BYTES } from '../../catalog/ids.ts';
import type { Chunk, Layout } from '../../catalog/layout.ts';
import { costOnDisk } from '../../store/shelf.ts';
import { isSlow, withoutSlow } from '../donor/standing.ts';
import { CONNECTIONS_PER_ARCHIVE } from '../fetching/connection-cap.ts';
import { LONGEST_PASS_CHUNKS } from '../fetching/protocol.ts';
import type { HolderIndex } from '../holders/index/holder-index.ts';
import { findRoom, type RoomParts } from '../holders/room.ts';
import type { Views } from '../lending/views.ts';
import type { Metadata } from '../metadata/metadata.ts';
import type { Replicas } from '../metadata/replicas.ts';
import { type Offer, place } from '../placement/placer.ts';
import { rankIn } from '../placement/weighing.ts';
import type { Pages } from '../seals/pages.ts';
import { Download } from './download.ts';
import { locate } from './locating.ts';
import { Passes } from './passes.ts';
import type { FollowRequest, Location } from './protocol.ts';
import type { Timing } from './stopwatch.ts';
import { freeSuperseded, superseding } from './superseded.ts';

export interface HomeParts extends RoomParts {
  clock: Clock;
  ring: Pick<Ring, 'clock' | 'donors' | 'members' | 'nearest' | 'peerId' | 'presence' | 'rpc'>;
  catalog: Catalog;
  holderIndex: HolderIndex;
  metadata: Metadata;
  pages: Pages;
  replicas: Replicas;
  views: Views;
  onDownloaded(layout: Layout, timing: Timing): void;
}

interface Follower {
  peerId: string;
  wanted: Set<number>;
  /** Those that its chunks are part of. */
  passes: Set<string>;
  stays: boolean;
  news: Mailbox<Location | string>;
}

/** The chunks that share one set of reservations. */
interface Wave {
  unsettled: number;
  release(): void;
}

/** One version at its home, while anyone reads it. A chunk is fetched once for all who wait, and only while any does. */
export class Coordinator {
  hasFetched = false;
  readonly #parts: HomeParts;
  readonly #layout: Layout;
  readonly #followers = new Set<Follower>();
  readonly #onTheirWay = new Map<number, Wave>();
  /** For each member that is waiting here, the chunks that are to be forwarded to it afterwards, and by whom. */
  readonly #toForward = new Map<string, Map<number, string[]>>();
  readonly #ending = new AbortController();
  readonly #inTurn = pLimit(1);
  readonly #download: Download;
  readonly #passes: Passes;
  readonly #mayBeIdle: () => void;

  constructor(parts: HomeParts, layout: Layout, mayBeIdle: () => void) {
    this.#parts = parts;
    this.#layout = layout;
    this.#mayBeIdle = mayBeIdle;
    this.#passes = new Passes(parts.clock, layout, () => this.#afterDeparture());
    const owner = {
      requesters: () => [...new Set([...this.#followers].map(({ peerId }) => peerId))],
      isDonor: (peerId: string) => parts.ring.members.profileOf(peerId).donatedBytes > 0 && !isSlow(parts.ring, peerId),
      isWanted: (ordinal: number) => this.#isWanted(ordinal),
      settled: (location: Location) => this.#settle(location),
      timed: (timing: Timing) => parts.onDownloaded(layout, timing),
      waiting: (reason: string) => this.#followers.forEach(({ news }) => void news.push(reason)),
    };
    this.#download = new Download(parts.clock, parts.ring.rpc, layout, owner, this.#ending.signal);
  }

  get dataset(): string {
    return this.#layout.dataset;
  }

  get manifest(): string {
    return this.#layout.manifest;
  }

  get isIdle(): boolean {
    return this.#followers.size === 0 && !this.#passes.isAnyExpected;
  }

  get patching(): Run[] {
    return runsOf([...this.#onTheirWay.keys()].sort((a, b) => a - b));
  }

  async *follow(request: FollowRequest, peerId: string, signal: AbortSignal) {
    const ordinals = [...numbersIn(request.runs)].filter((ordinal) => ordinal < this.#layout.chunks);
    if (ordinals.length === 0) return this.#mayBeIdle();
    const passes = new Set(ordinals.flatMap((ordinal) => this.#passes.of(ordinal) ?? []));
    const { stays = false } = request;
    const follower: Follower = { peerId, wanted: new Set(ordinals), passes, stays, news: new Mailbox() };
    this.#followers.add(follower);
    this.#inTurn(() => this.#plan(follower, request)).catch((error) => follower.news.end(error));
    try {
      for await (const news of follower.news.batches(signal)) {
        const locations = news.filter((each) => typeof each !== 'string');
        yield { locations, waiting: news.findLast((each) => typeof each === 'string') };
      }
    } finally {
      this.#followers.delete(follower);
      if (!this.#isFollowing(peerId)) this.#toForward.delete(peerId);
      for (const pass of stays ? [] : passes) this.#passes.expectReader(pass);
      this.#afterDeparture();
    }
  }

  end(): void {
    this.#ending.abort();
  }

  #afterDeparture(): void {
    this.#mayBeIdle();
    this.#download.dropUnwanted();
  }

  #isFollowing(peerId: string): boolean {
    return this.#followers.values().some((follower) => follower.peerId === peerId);
  }

  #isWanted(ordinal: number): boolean {
    const pass = this.#passes.of(ordinal);
    if (pass === undefined) return this.#followers.values().some(({ wanted }) => wanted.has(ordinal));
    return this.#passes.isExpected(pass) || this.#followers.values().some(({ passes }) => passes.has(pass));
  }

  async #plan(follower: Follower, request: FollowRequest): Promise<void> {
    const { avoid } = request;
    if (!this.#followers.has(follower)) return;
    const { catalog, metadata } = this.#parts;
    const layout = this.#layout;
    const isKnown = catalog.versions(layout.dataset).length > 0;
    const find = (ordinals: Iterable<number>) =>
      locate(this.#parts, {
        layout,
        avoid,
        isKnown,
        ordinals: [...ordinals].filter((each) => !this.#onTheirWay.has(each)),
      });
    const { found, missing, passedOver } = await find(follower.wanted);
    for (const location of found) this.#tell(follower, location);
    const last = missing.at(-1)?.ordinal;
    if (last === undefined || !this.#followers.has(follower)) return;
    if (this.#passes.of(last) !== undefined) {
      const end = Math.min(layout.blobAt(last).ordinals[1], last + LONGEST_PASS_CHUNKS / 2);
      missing.push(...(await find(numbersIn([[last + 1, end]]))).missing);
    }
    // Room is not made for what nobody can supply: each try would evict that much of the cache.
    const canCome = ({ ordinal }: Chunk) => request.insists || this.#fileAt(ordinal)?.url !== '';
    for (const chunk of missing.filter((each) => !canCome(each)))
      this.#tell(follower, { ordinal: chunk.ordinal, hash: metadata.known.hash(chunk), holders: [] });
    const toFetch = missing.filter((chunk) => canCome(chunk) && !this.#joinForwarding(follower, request, chunk));
    if (toFetch.length > 0) await this.#fetch(toFetch, passedOver, request, follower.peerId);
  }

  /** A reader catches up with one that is still waiting here. To store for it what the other gets forwarded would draw that twice. */
  #joinForwarding(follower: Follower, { isStaging, insists }: FollowRequest, chunk: Chunk): boolean {
    if (isStaging || insists) return false;
    const { ordinal } = chunk;
    for (const [peerId, chunks] of this.#toForward) {
      const forwarders = chunks.get(ordinal);
      if (!forwarders || peerId === follower.peerId) continue;
      this.#tell(follower, { ordinal, hash: this.#parts.metadata.known.hash(chunk), holders: [], forwarders });
      return true;
    }
    return false;
  }

  #fileAt(ordinal: number) {
    return this.#layout.files[this.#layout.blobAt(ordinal).firstFile];
  }

  async #fetch(
    missing: Chunk[],
    avoid: string[],
    { isStaging, insists }: FollowRequest,
    peerId: string,
  ): Promise<void> {
    const { ring, metadata } = this.#parts;
    const { dataset } = this.#layout;
    const offers = await this.#offersFor(missing, avoid, isStaging);
    const order = { dataset, isStaging, signal: this.#ending.signal };
    const placement = await place(
      ring.rpc,
      order,
      missing.map((chunk) => ({ ...chunk, copies: 1 })),
      offers,
      rankIn(ring, dataset),
    );
    const planned = missing.map((chunk, at) => ({
      ordinal: chunk.ordinal,
      hash: metadata.known.hash(chunk),
      donors: placement.donors[at] ?? [],
    }));
    const wave = { unsettled: planned.length, release: placement.release };
    for (const { ordinal } of planned) {
      this.#onTheirWay.set(ordinal, wave);
      this.#passes.count(ordinal, 1);
    }
    const volunteers = offers.filter(({ mayFetch }) => mayFetch && !insists).map(({ donor }) => donor);
    // What the ring has no room for is fetched at the reader's pace, so the reader directs that.
    const forwarders = volunteers
      .toSorted((a, b) => Number(isSlow(ring, a)) - Number(isSlow(ring, b)))
      .slice(0, CONNECTIONS_PER_ARCHIVE);
    const toForward = this.#toForward.get(peerId) ?? new Map<number, string[]>();
    if (forwarders.length > 1 && this.#isFollowing(peerId)) this.#toForward.set(peerId, toForward);
    for (const { ordinal, hash } of planned.filter(({ donors }) => donors.length === 0)) {
      const isDivisible = this.#passes.of(ordinal) === undefined && this.#fileAt(ordinal)?.pass === undefined;
      if (isDivisible && forwarders.length > 1) toForward.set(ordinal, forwarders);
      this.#settle({ ordinal, hash, holders: [], forwarders: isDivisible ? forwarders : undefined });
    }
    this.#download.add(
      planned.filter(({ donors }) => donors.length > 0),
      volunteers,
      isStaging,
    );
  }

  async #offersFor(missing: Chunk[], avoid: string[], isStaging: boolean): Promise<Offer[]> {
    const { ring } = this.#parts;
    const layout = this.#layout;
    const sample = this.#fileAt(missing[0]?.ordinal ?? 0);
    const neededBytes = sum(missing, ({ bytes }) => costOnDisk(bytes));
    const ask = () => findRoom(this.#parts, layout.dataset, { bytes: neededBytes, avoid, sample, isRead: !isStaging });
    const offers = await ask();
    const lackingBytes = neededBytes - sum(offers, ({ freeBytes }) => Math.max(0, freeBytes - CHUNK_BYTES));
    const version = lackingBytes > 0 ? await superseding(this.#parts, layout) : undefined;
    const hasFreed = version && (await freeSuperseded(this.#parts, version, lackingBytes));
    return withoutSlow(ring, hasFreed ? await ask() : offers, neededBytes);
  }

  #settle(location: Location): void {
    const { ordinal, hash, fetchedBy } = location;
    const { dataset, blob, index } = this.#layout.chunk(ordinal);
    if (hash && fetchedBy) this.#parts.replicas.record(dataset, [[blob, index, hash]]);
    this.hasFetched ||= location.holders.length > 0;
    const wave = this.#onTheirWay.get(ordinal);
    this.#onTheirWay.delete(ordinal);
    if (wave && --wave.unsettled === 0) wave.release();
    this.#passes.count(ordinal, -1);
    for (const follower of this.#followers) this.#tell(follower, location);
    if (this.#followers.size === 0) this.#mayBeIdle();
  }

  #tell({ wanted, passes, stays, news }: Follower, location: Location): void {
    if (wanted.delete(location.ordinal)) news.push(location);
    if (wanted.size === 0 && !(stays && passes.values().some((pass) => this.#passes.isUnderWay(pass)))) news.end();
  }
}
