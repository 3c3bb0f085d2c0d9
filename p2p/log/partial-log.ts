import { EventEmitter } from 'node:events';
import { z } from 'zod';
import { ignore, SingleFlight } from '../async.ts';
import { CodedError } from '../errors.ts';
import { inGroups } from '../groups.ts';
import type { Clock } from '../ports.ts';
import { countSchema, peerIdSchema, procedure } from '../wire/procedure.ts';
import type { Rpc } from '../wire/rpc.ts';
import { checkpointIdsSchema } from './checkpoints/checkpoint.ts';
import type { Progress } from './clocks.ts';
import { type Operation, operationSchema } from './operation.ts';
import type { RecordLog } from './record-log.ts';
import type { Detour, RecordSync } from './record-sync.ts';

/** A log of up to so many operations comes in a moment, and a newcomer waits for it. */
const SHORT_LOG = 1000;
export const PAGE_OPERATIONS = 200;
/** A page holds up the event loop, and a read takes many turns of it. So pages are few while a user is waiting. */
const GIVING_WAY = { forMs: 3000, pauseMs: 500 };
/** Otherwise the pause after a page is this share of the time that it took. */
const REST_SHARE = 0.25;

const progress = z.record(peerIdSchema, countSchema);
export const pageSchema = z.array(operationSchema).max(PAGE_OPERATIONS);

/** `yours` is how far the member has come with the caller's own operations. */
const outline = procedure({
  name: 'records.outline/1',
  request: z.null(),
  reply: z.object({
    holds: z.enum(['all', 'part', 'none']),
    isLong: z.boolean(),
    digest: z.string().max(64),
    yours: countSchema,
    checkpoints: checkpointIdsSchema,
  }),
});
/** Pages of what stands without a subject and is later than `since`, and last the progress that they reach. */
const common = procedure({
  name: 'records.common/1',
  request: z.object({ since: progress }),
  reply: z.union([pageSchema, progress]),
});

type Outline = z.infer<typeof outline.reply>;

export const isEarlierRelease = (error: unknown): boolean => error instanceof CodedError && error.code === 'refused';

interface Parts {
  clock: Clock;
  log: RecordLog;
  rpc: Rpc;
  sync: RecordSync;
  mayWrite(author: string): boolean;
  /** The other members that keep the log, or will. */
  keepers(): string[];
  isClient: boolean;
  /** From a join until `arrived`, across restarts. */
  isArriving(): boolean;
  arrived(): void;
}

/**
 * The log of a member that lacks most of it: a batch job's client for good, and a newcomer until it has all come. Such a
 * member first fetches who belongs, and otherwise exchanges only its own operations. A newcomer pulls the rest in the background.
 */
export class PartialLog implements Detour {
  /** A long log has begun to arrive, or a log has all come. */
  readonly events = new EventEmitter<{ changed: [] }>();
  readonly #parts: Parts;
  readonly #outlining = new SingleFlight<Outline | undefined>();
  /** The members that were met meanwhile, and whether each had the whole log. */
  readonly #met = new Map<string, boolean>();
  /** How far this member has what stands without a subject. */
  #heard: Progress = {};
  #heardDigest = '';
  #isLong = false;
  #isPulling = false;
  #givesWayUntil = 0;
  #busyMsAtPage = 0;

  constructor(parts: Parts) {
    this.#parts = parts;
    const { log, rpc } = parts;
    this.events.setMaxListeners(0);
    rpc.serve(outline, (_, { peerId }) => ({
      holds: parts.isClient
        ? ('none' as const)
        : this.isPartial || log.isRecovering
          ? ('part' as const)
          : ('all' as const),
      isLong: log.excerpts.logExceeds(SHORT_LOG),
      digest: log.clocks.digest,
      yours: log.clocks.of(peerId),
      checkpoints: log.checkpoints.ids,
    }));
    rpc.serveFeed(common, async function* ({ since }) {
      const reached = log.clocks.progress();
      yield* inGroups(
        log.excerpts.common((author, clock) => clock > (since[author] ?? 0)),
        PAGE_OPERATIONS,
      );
      yield reached;
    });
    log.events.on('cleared', () => this.#reset());
  }

  /** With no other member to keep a log, what is here is all there is. */
  get isPartial(): boolean {
    const { isClient, isArriving, keepers } = this.#parts;
    return (isClient || isArriving()) && keepers().length > 0;
  }

  get isClient(): boolean {
    return this.#parts.isClient;
  }

  /** Whether the log is known to be long, and is coming in the background. */
  get isInBackground(): boolean {
    return this.#isLong && !this.isClient && this.isPartial;
  }

  /** Call when a user waits for something else. */
  giveWay(): void {
    this.#givesWayUntil = this.#parts.clock.monotonic() + GIVING_WAY.forMs;
  }

  async exchange(peerId: string): Promise<void> {
    const { log, sync, keepers } = this.#parts;
    const theirs = await this.#outlineOf(peerId);
    if (theirs === undefined) {
      // An earlier release tells who belongs only with all the rest.
      const knowsMembers = keepers().some((each) => log.clocks.of(each) + (this.#heard[each] ?? 0) > 0);
      if (this.isClient ? knowsMembers : this.#isLong) return sync.exchangeOwn(peerId);
      return this.#pullAll(peerId);
    }
    this.#met.set(peerId, theirs.holds === 'all');
    if (theirs.holds === 'all' && !this.#standsAside) return this.#pullAll(peerId);
    if (theirs.holds === 'all' && theirs.digest !== this.#heardDigest) await this.#fetchCommon(peerId, theirs);
    if (theirs.holds !== 'none') await sync.exchangeOwn(peerId, theirs.yours);
    if (theirs.holds === 'all') log.recovery.end();
    if (this.isClient && theirs.holds === 'all') await sync.checkpoints?.followAsClient(peerId, theirs.checkpoints);
    if (this.isClient) return;
    if (theirs.holds === 'all') this.#pullInBackground(peerId);
    // Those who had the log have all left the ring.
    else if (keepers().every((each) => this.#met.get(each) === false)) this.#finish();
  }

  async progressToClaim(peerId: string): Promise<Progress | undefined> {
    if (!this.#standsAside) await this.#outlineOf(peerId).catch(ignore);
    if (!this.#standsAside) return undefined;
    const { author, clocks } = this.#parts.log;
    this.#met.set(peerId, this.#met.get(peerId) ?? true);
    return { ...clocks.progress(), ...this.#heard, [author]: clocks.of(author) };
  }

  hear(operations: Operation[]): boolean {
    if (!this.#standsAside) return false;
    const { log, mayWrite } = this.#parts;
    if (!this.isClient) log.merge(operations, mayWrite);
    log.takeExcerpts(
      operations.filter((each) => log.isFollowing(each)),
      mayWrite,
    );
    return true;
  }

  async afterPage(): Promise<void> {
    if (!this.isInBackground) return;
    const { clock } = this.#parts;
    const isWanted = clock.monotonic() < this.#givesWayUntil;
    const restMs = Math.min(GIVING_WAY.pauseMs, (clock.busyMs() - this.#busyMsAtPage) * REST_SHARE);
    await clock.sleep(isWanted ? GIVING_WAY.pauseMs : restMs, { ref: false });
    this.#busyMsAtPage = clock.busyMs();
  }

  get #standsAside(): boolean {
    return this.isPartial && (this.isClient || this.#isLong);
  }

  /** Undefined for an earlier release. */
  async #outlineOf(peerId: string): Promise<Outline | undefined> {
    const ask = () =>
      this.#parts.rpc
        .call(peerId, outline, null)
        .catch((error) => (isEarlierRelease(error) ? undefined : Promise.reject(error)));
    const theirs = await this.#outlining.run(peerId, ask);
    if (theirs?.isLong && !this.#isLong) {
      this.#isLong = true;
      this.giveWay();
      this.events.emit('changed');
    }
    return theirs;
  }

  async #fetchCommon(peerId: string, { digest }: Outline): Promise<void> {
    const { clock, log, rpc, mayWrite } = this.#parts;
    let waiting: Operation[] = [];
    for await (const reply of rpc.feed(peerId, common, { since: { ...log.clocks.progress(), ...this.#heard } })) {
      if (Array.isArray(reply)) waiting.push(...reply);
      // An author may be admitted by an operation that is among them.
      for (let ready = waiting; ready.length > 0; ) {
        ready = waiting.filter(({ author }) => mayWrite(author));
        waiting = waiting.filter(({ author }) => !mayWrite(author));
        if (!log.takeExcerpts(ready, mayWrite)) return;
      }
      if (Array.isArray(reply)) {
        await clock.breathe();
        continue;
      }
      for (const [author, reached] of Object.entries(reply))
        if (mayWrite(author)) this.#heard[author] = Math.max(reached, this.#heard[author] ?? 0);
      this.#heardDigest = digest;
    }
  }

  /** From one member at a time. If that one goes, the next exchange with another takes it up. */
  #pullInBackground(peerId: string): void {
    if (this.#isPulling) return;
    this.#isPulling = true;
    this.#pullAll(peerId)
      .catch(ignore)
      .finally(() => {
        this.#isPulling = false;
      });
  }

  async #pullAll(peerId: string): Promise<void> {
    const { log, sync } = this.#parts;
    const { author } = log;
    const isWhole = await sync.exchangeAll(peerId);
    if (isWhole && !this.isClient && log.author === author) this.#finish(peerId);
  }

  #finish(source?: string): void {
    const { sync, isArriving, arrived } = this.#parts;
    if (!isArriving()) return;
    arrived();
    // They have kept their news from this member meanwhile.
    const met = [...this.#met.keys()].filter((each) => this.#isLong || each !== source);
    this.#reset();
    for (const peerId of met) sync.with(peerId).catch(ignore);
  }

  #reset(): void {
    this.#met.clear();
    [this.#heard, this.#heardDigest, this.#isLong] = [{}, '', false];
    this.events.emit('changed');
  }
}
