import pLimit from 'p-limit';
import { z } from 'zod';
import { ignore } from '../../async.ts';
import { RingError } from '../../errors.ts';
import type { Timer } from '../../ports.ts';
import { bytesSchema, countSchema, peerIdSchema, procedure } from '../../wire/procedure.ts';
import type { Progress } from '../clocks.ts';
import type { RecordSync } from '../record-sync.ts';
import type { Signer } from '../signing.ts';
import { DAY_MS } from './ages.ts';
import { bodyOf, checkpointIdSchema, type Draft, idOf, isWitnessedBy, sealed, signatureFor } from './checkpoint.ts';
import { type CheckpointParts, CheckpointSync } from './checkpoint-sync.ts';
import { draftFor, withoutUnused } from './drafting.ts';

/** A witness must have had every covered operation this long. The proposer allows for witnesses that heard later than it did. */
const DAYS = { witness: 14, proposer: 21 };
/** Timers stand still while a machine sleeps, so a short one looks at the wall clock. */
const TICK_MS = 60_000;
const LOOK_MS = 3600_000;
/** A witness signs no second checkpoint so soon after a first, which may be on its way. */
const PROMISE_MS = 3600_000;
const WITNESSES_AT_ONCE = 32;
/** A checkpoint is drafted when the old operations have grown by this share, and proposed if it drops as much of them. */
const LEAST_SHARE = 0.1;

/** Asks for a signature on the checkpoint that the member itself drafts for `advance`, if that has this `id`. */
const witness = procedure({
  name: 'checkpoints.witness/1',
  request: z.object({ id: checkpointIdSchema, advance: z.record(peerIdSchema, countSchema) }),
  reply: bytesSchema(64),
  deadlineMs: 3600_000,
});

interface Parts extends CheckpointParts {
  sync: RecordSync;
  signer(): Signer;
  isOnline(peerId: string): boolean;
  /** Whether this member lacks most of the log. */
  isPartial(): boolean;
  /** A checkpoint is not worth making for fewer operations. */
  leastDropped(): number;
}

/** Makes checkpoints. One member a day may propose one, and each witness works it out again from its own log. */
export class Checkpointer {
  readonly exchange: CheckpointSync;
  readonly #parts: Parts;
  readonly #inTurn = pLimit(1);
  #ticker: Timer | undefined;
  #isBusy = false;
  #lookedAt = -Infinity;
  #promise = { id: '', at: -Infinity, follows: '' };
  /** How many newly old operations the last draft had, if it dropped too few. */
  #inVain = 0;
  #proposedOnDay: number | undefined;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.exchange = new CheckpointSync(parts);
    parts.sync.checkpoints = this.exchange;
    parts.rpc.serve(witness, ({ id, advance }, { peerId }) => this.#inTurn(() => this.#witness(id, advance, peerId)));
  }

  start(): void {
    this.#ticker ??= this.#parts.clock.setInterval(() => void this.tick(), TICK_MS).unref();
  }

  stop(): void {
    this.#parts.clock.clear(this.#ticker);
    this.#ticker = undefined;
  }

  /** Does whatever is due. */
  async tick(): Promise<void> {
    const { clock, log, logger, isPartial } = this.#parts;
    if (this.#isBusy || isPartial() || Math.abs(clock.now() - this.#lookedAt) < LOOK_MS) return;
    [this.#isBusy, this.#lookedAt] = [true, clock.now()];
    try {
      log.ages.look(clock.now());
      log.ages.forgetBefore(DAYS.proposer);
      await this.exchange.pruner.prune();
      if (this.#isOwnTurn) await this.#propose();
    } catch (error) {
      if (this.#ticker) logger.warn({ err: error }, 'The log could not be compacted');
    } finally {
      this.#isBusy = false;
    }
  }

  get #today(): number {
    return Math.floor(this.#parts.clock.now() / DAY_MS);
  }

  get #isOwnTurn(): boolean {
    const { log, members, isOnline } = this.#parts;
    const all = members.candidates();
    const online = all.filter(isOnline).sort();
    const isChosen = online[this.#today % online.length] === log.author;
    return isChosen && 2 * online.length > all.length && this.#proposedOnDay !== this.#today && this.#isSettled;
  }

  get #isSettled(): boolean {
    const { log, members, isPartial } = this.#parts;
    return !isPartial() && !log.isRecovering && !log.checkpoints.pruning && members.allAreReady;
  }

  async #propose(): Promise<void> {
    const { log, logger, rpc, sync, isOnline, leastDropped } = this.#parts;
    const { author } = log;
    const { coverage } = log.checkpoints;
    const old = Object.entries(log.ages.progressBefore(DAYS.proposer));
    const advance = Object.fromEntries(old.filter(([each, clock]) => clock > coverage.upTo(each)));
    const kept = coverage.spans.values().reduce((all, span) => all + span.kept.length, 0);
    const enough = Math.ceil(this.#inVain + Math.max(leastDropped(), LEAST_SHARE * (kept + this.#inVain)));
    let count = 0;
    for (const [each, clock] of Object.entries(advance))
      if (count < enough) count += log.survey.count(each, coverage.upTo(each), clock, enough);
    if (count < enough) return;

    this.#proposedOnDay = this.#today;
    const draft = await draftFor(this.#parts, advance);
    const { keeps, drops } = draft;
    const isWorthwhile = drops >= Math.max(leastDropped(), LEAST_SHARE * (keeps + drops));
    this.#inVain = isWorthwhile ? 0 : Math.max(0, keeps + drops - kept);
    if (!isWorthwhile) return;
    const { proposal, voters, needed } = this.#ballotFor(draft);
    const online = voters.filter(isOnline);
    if (online.length < needed) return;

    const body = bodyOf(proposal);
    const id = idOf(body);
    const witnesses: Record<string, Uint8Array> = { [author]: this.#sign(id) };
    const ask = async (peerId: string) => {
      const signature = await rpc.call(peerId, witness, { id, advance });
      if (isWitnessedBy(id, peerId, signature)) witnesses[peerId] = signature;
    };
    const others = online.filter((peerId) => peerId !== author);
    await pLimit(WITNESSES_AT_ONCE).map(others, (peerId) => ask(peerId).catch(ignore));
    if (log.author !== author || log.checkpoints.coverage !== coverage) return;
    const facts = { id, keeps, drops, witnesses: Object.keys(witnesses).length, voters: voters.length };
    const isAdopted = facts.witnesses >= needed && (await this.exchange.adopt(sealed(body, witnesses)));
    logger.info(facts, isAdopted ? 'The log has a new checkpoint' : 'Too few members witnessed a checkpoint');
    if (!isAdopted) return;
    // The rest hear of it from their neighbours.
    await Promise.allSettled(others.slice(0, 8).map((peerId) => sync.with(peerId)));
    await this.exchange.pruner.prune();
  }

  /**
   * Joins that broke off are dropped only when they stand in the way, as earlier releases accept such a checkpoint but do not
   * witness it. Together they then count as one absent voter: one may yet come, and those who know of it will count it.
   */
  #ballotFor(draft: Draft): { proposal: Draft; voters: string[]; needed: number } {
    const { members, isOnline } = this.#parts;
    const ballot = (proposal: Draft, absent: number) => {
      const voters = members.votersOf(proposal) ?? [];
      return { proposal, voters, needed: Math.floor((voters.length + absent) / 2) + 1 };
    };
    const whole = ballot(draft, 0);
    return whole.voters.filter(isOnline).length >= whole.needed ? whole : ballot(withoutUnused(this.#parts, draft), 1);
  }

  async #witness(id: string, advance: Progress, proposer: string): Promise<Uint8Array> {
    const { clock, log, sync } = this.#parts;
    await sync.with(proposer);
    if (!this.#isSettled) throw new RingError('refused', 'This member is not ready for a checkpoint.');
    log.ages.look(clock.now());
    const { coverage } = log.checkpoints;
    const old = log.ages.progressBefore(DAYS.witness);
    if (Object.entries(advance).some(([author, upTo]) => upTo > Math.max(old[author] ?? 0, coverage.upTo(author))))
      throw new RingError('refused', 'That checkpoint covers operations that are young here.');
    const draft = await draftFor(this.#parts, advance);
    const isOurs = (each: Draft) => idOf(bodyOf(each)) === id;
    if (!(isOurs(draft) || isOurs(withoutUnused(this.#parts, draft))) || log.checkpoints.coverage !== coverage)
      throw new RingError('refused', "That checkpoint is not the one that this member's log gives.");
    return this.#sign(id);
  }

  #sign(id: string): Uint8Array {
    const { clock, log, signer } = this.#parts;
    const [promise, follows] = [this.#promise, `${log.checkpoints.ids}`];
    if (promise.id !== id && promise.follows === follows && Math.abs(clock.now() - promise.at) < PROMISE_MS)
      throw new RingError('refused', 'This member has just witnessed another checkpoint.');
    this.#promise = { id, at: clock.now(), follows };
    return signatureFor(id, signer());
  }
}
