import { z } from 'zod';
import { ignore } from '../async.ts';
import { CodedError } from '../errors.ts';
import { inGroups } from '../groups.ts';
import type { Gossip } from '../network/gossip.ts';
import { countSchema, peerIdSchema, procedure } from '../wire/procedure.ts';
import type { Rpc } from '../wire/rpc.ts';
import { checkpointIdsSchema } from './checkpoints/checkpoint.ts';
import { GROUPS, type Progress } from './clocks.ts';
import { type Operation, operationSchema } from './operation.ts';
import type { RecordLog } from './record-log.ts';

// A full page of the largest operations still fits in a frame.
const PAGE_OPERATIONS = 200;
const GOSSIP_OPERATIONS = 32;

const operations = z.array(operationSchema).max(PAGE_OPERATIONS);
const progress = z.record(peerIdSchema, countSchema);
const news = { name: 'records', schema: operations };
const digest = z.string().max(64);
/**
 * The reply has `progress` or, in a large ring, `groups`, unless the two agree. `tally` is of the caller's own operations.
 * A member that lacks most of the log gives only its `ownClock`, and one that has other `checkpoints` names them.
 */
const compare = procedure({
  name: 'records.compare/1',
  request: z.object({ digest, wantsTally: z.boolean(), checkpoints: checkpointIdsSchema.optional() }),
  reply: z.object({
    progress: progress.optional(),
    groups: z.array(digest).length(GROUPS).optional(),
    tally: digest.optional(),
    ownClock: countSchema.optional(),
    checkpoints: checkpointIdsSchema.optional(),
  }),
});
/** Of every author, or of those in some groups. */
const askProgress = procedure({
  name: 'records.progress/1',
  request: z.array(countSchema).max(GROUPS).nullable(),
  reply: progress,
});
export const pull = procedure({
  name: 'records.pull/1',
  request: z.object({ author: peerIdSchema, after: countSchema }),
  reply: operations,
});
const tally = procedure({
  name: 'records.tally/1',
  request: z.object({ author: peerIdSchema, upTo: countSchema }),
  reply: z.string().max(64),
});
const push = procedure({ name: 'records.push/1', request: operations, reply: z.null() });

/** What a member that lacks most of the log does otherwise. */
export interface Detour {
  readonly isPartial: boolean;
  /** In place of a whole exchange. */
  exchange(peerId: string): Promise<void>;
  /** Undefined unless this member wants none of the other's log now. An earlier release sends all that is not claimed. */
  progressToClaim(peerId: string): Promise<Progress | undefined>;
  /** Returns whether it has dealt with the news. */
  hear(operations: Operation[]): boolean;
  afterPage(): Promise<void>;
}

/** What an exchange does about checkpoints. */
export interface CheckpointHooks {
  swap(peerId: string, theirs: string[]): Promise<void>;
  settleWith(peerId: string): Promise<void>;
  followAsClient(peerId: string, theirs: string[]): Promise<void>;
}

/** Spreads new operations by gossip, and fills gaps by comparing progress with another member. */
export class RecordSync {
  detour: Detour | undefined;
  checkpoints: CheckpointHooks | undefined;
  readonly #log: RecordLog;
  readonly #rpc: Rpc;
  readonly #mayWrite: (author: string) => boolean;
  readonly #partFromTwin: () => Promise<void>;
  readonly #rounds = new Map<string, { running: Promise<void>; next?: Promise<void> }>();
  /** A backup is restored while the agent is stopped, so each member need be asked only once a run. */
  readonly #reclaimedFrom = new Set<string>();

  constructor(
    log: RecordLog,
    rpc: Rpc,
    gossip: Gossip,
    mayWrite: (author: string) => boolean,
    partFromTwin: () => Promise<void>,
  ) {
    this.#partFromTwin = partFromTwin;
    this.#log = log;
    this.#rpc = rpc;
    this.#mayWrite = mayWrite;
    const claimTo = (peerId: string) => (this.detour?.isPartial ? this.detour.progressToClaim(peerId) : undefined);
    const take = (heard: Operation[], from: string) => {
      if (!this.detour?.hear(heard) && !log.merge(heard, mayWrite)) this.with(from).catch(ignore);
      return null;
    };
    rpc.serve(compare, async ({ digest, wantsTally, checkpoints = [] }, { peerId }) => {
      const { clocks } = log;
      if (await claimTo(peerId)) return { ownClock: clocks.of(log.author) };
      const { ids } = log.checkpoints;
      const reply = `${ids}` === `${checkpoints}` ? {} : { checkpoints: ids };
      if (digest === clocks.digest)
        return wantsTally ? { ...reply, tally: log.tallyOf(peerId, clocks.of(peerId)) } : reply;
      return clocks.size > GROUPS
        ? { ...reply, groups: clocks.groupDigests }
        : { ...reply, progress: clocks.progress() };
    });
    rpc.serve(
      askProgress,
      async (groups, { peerId }) => (await claimTo(peerId)) ?? log.clocks.progress(groups ?? undefined),
    );
    rpc.serve(pull, ({ author, after }) => log.operationsAfter(author, after, PAGE_OPERATIONS));
    rpc.serve(tally, ({ author, upTo }) => log.tallyOf(author, upTo));
    rpc.serve(push, (pushed, { peerId }) => take(pushed, peerId));
    gossip.subscribe(news, (heard, _author, relay) => take(heard, relay));
    log.events.on('written', (written) => {
      // Of a flood only the end is told: the gap makes the others pull the rest.
      for (const batch of inGroups(written.slice(-PAGE_OPERATIONS), GOSSIP_OPERATIONS))
        void gossip.publish(news, batch);
    });
  }

  /** Resolves after an exchange, both ways, that began after the call. */
  with(peerId: string): Promise<void> {
    const round = this.#rounds.get(peerId);
    if (round) {
      round.next ??= round.running.catch(ignore).then(() => this.with(peerId));
      return round.next;
    }
    const exchange = this.detour?.isPartial ? this.detour.exchange(peerId) : this.exchangeAll(peerId).then(ignore);
    const running = exchange.finally(() => this.#rounds.delete(peerId));
    this.#rounds.set(peerId, { running });
    return running;
  }

  /** Only this member's own operations. `theirs` is how far the other has come with those. */
  async exchangeOwn(peerId: string, theirs?: number): Promise<void> {
    const { author, clocks } = this.#log;
    const reached = theirs ?? (await this.#rpc.call(peerId, askProgress, null))[author] ?? 0;
    await this.#pull(peerId, author, reached);
    if (clocks.of(author) > reached) await this.#push(peerId, author, reached);
  }

  /** Resolves to false if the other lacks most of the log, or has gaps from a checkpoint that this member refuses. */
  async exchangeAll(peerId: string, mayRepeat = true): Promise<boolean> {
    const ownBefore = this.#log.clocks.of(this.#log.author);
    const { theirs, groups, isPartial, checkpoints = [] } = await this.#compare(peerId);
    let hasStalled = false;
    // An author may be admitted by an operation that we have yet to pull, so those we know go first.
    const waiting = new Map(Object.entries(theirs));
    for (;;) {
      const next = waiting.entries().find(([author]) => this.#mayWrite(author));
      if (next === undefined) break;
      waiting.delete(next[0]);
      if (!(await this.#pull(peerId, ...next))) hasStalled = true;
    }
    if (isPartial) return false;
    // A checkpoint that came during the pull has left gaps in the other's log, which only that checkpoint bridges.
    if (hasStalled && mayRepeat) return this.exchangeAll(peerId, false);
    this.#log.recovery.end();
    const { author: self, clocks } = this.#log;
    const ownClock = clocks.of(self);
    const ours = clocks.progress(groups);
    for (const [author, clock] of Object.entries(ours)) {
      if (clock > (theirs[author] ?? 0)) await this.#push(peerId, author, theirs[author] ?? 0);
    }
    // The two agreed on this member's operations, but it has written since, as when its drafts were signed.
    if (!(self in ours) && ownClock > ownBefore) await this.#push(peerId, self, ownBefore);
    // The exchange is good without it, and the next one tries again.
    await this.#reclaim(peerId, ownClock)
      .then(() => this.#log.author === self && this.#log.checkpoints.noteShared(self, ownClock))
      .catch(ignore);
    // Until then a member that has been away lists what the ring has removed, so it has not caught up.
    await this.checkpoints?.settleWith(peerId);
    return !hasStalled || checkpoints.every((id) => this.#log.checkpoints.lineage.has(id));
  }

  /** The other's progress in the `groups` of authors where the two differ, or in all. */
  async #compare(
    peerId: string,
    hasSwapped = false,
  ): Promise<{ theirs: Progress; groups?: number[]; isPartial?: true; checkpoints?: string[] }> {
    const { author, clocks } = this.#log;
    const [ours, ownClock] = [clocks.groupDigests, clocks.of(author)];
    const { ids } = this.#log.checkpoints;
    const wantsTally = !this.#reclaimedFrom.has(peerId);
    const request = { digest: clocks.digest, wantsTally, ...(ids.length > 0 && { checkpoints: ids }) };
    const reply = await this.#rpc.call(peerId, compare, request).catch((error) => {
      // An earlier release does not know the call.
      if (error instanceof CodedError && error.code === 'refused') return undefined;
      throw error;
    });
    if (reply?.ownClock !== undefined) return { theirs: { [peerId]: reply.ownClock }, isPartial: true };
    if (reply?.checkpoints && !hasSwapped) {
      await this.checkpoints?.swap(peerId, reply.checkpoints);
      return this.#compare(peerId, true);
    }
    const { checkpoints } = reply ?? {};
    if (reply?.progress) return { theirs: reply.progress, checkpoints };
    const isAlike = reply?.tally && !this.#log.fork.isSeen && reply.tally === this.#log.tallyOf(author, ownClock);
    if (isAlike) this.#reclaimedFrom.add(peerId);
    const groups = reply && (reply.groups ?? []).flatMap((each, group) => (each === ours[group] ? [] : [group]));
    if (groups?.length === 0) return { theirs: {}, groups };
    return { theirs: await this.#rpc.call(peerId, askProgress, groups ?? null), groups, checkpoints };
  }

  /** Call once the other has been sent all of our operations `upTo` a clock. Any more that it has were lost here. */
  async #reclaim(peerId: string, upTo: number): Promise<void> {
    if (this.#reclaimedFrom.has(peerId)) return;
    const { author } = this.#log;
    // A member of an earlier release has no tally, and is asked for them all.
    const theirs = await this.#rpc.call(peerId, tally, { author, upTo }).catch(ignore);
    const isAlike = theirs === this.#log.tallyOf(author, upTo);
    const [lost, clocks]: [Operation[], Set<number>] = [[], new Set()];
    let after = 0;
    while (!isAlike && after < upTo) {
      const page = await this.#rpc.call(peerId, pull, { author, after });
      const last = page.at(-1)?.clock ?? 0;
      if (last <= after) break;
      for (const { clock } of page) clocks.add(clock);
      lost.push(...page.filter((each) => !this.#log.checkpoints.coverage.drops(each) && !this.#log.fork.knows(each)));
      after = last;
    }
    // The other history may be a twin's. What this machine wrote must not then be signed anew under the id that they share.
    if (lost.length > 0 || this.#log.fork.isSeen) await this.#partFromTwin();
    if (this.#log.author !== author) return;
    this.#log.fork.reclaim(lost, (clock) => clock <= after && !clocks.has(clock));
    this.#reclaimedFrom.add(peerId);
  }

  /** Resolves to whether it got that far. */
  async #pull(peerId: string, author: string, upTo: number): Promise<boolean> {
    const reached = () => this.#log.clocks.of(author);
    for (let after = reached(); after < upTo; after = reached()) {
      // The other may still have a page or more of what a checkpoint drops.
      const next = this.#log.checkpoints.coverage.nextKept(author, after) ?? after + 1;
      this.#log.merge(await this.#rpc.call(peerId, pull, { author, after: next - 1 }), this.#mayWrite);
      if (reached() === after) return false;
      if (reached() < upTo) await this.detour?.afterPage();
    }
    return true;
  }

  async #push(peerId: string, author: string, from: number): Promise<void> {
    for (let after: number | undefined = from; after !== undefined; ) {
      const page = this.#log.operationsAfter(author, after, PAGE_OPERATIONS);
      await this.#rpc.call(peerId, push, page);
      after = page.length === PAGE_OPERATIONS ? page.at(-1)?.clock : undefined;
    }
  }
}
