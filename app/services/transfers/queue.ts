import { EventEmitter } from 'node:events';
import { z } from 'zod';
import { atMost, Changes, ignore } from '../../../p2p/async.ts';
import type { Logger } from '../../../p2p/ports.ts';
import { requests, transferRequest } from '../../api/contract.ts';
import { newTransfer } from '../../api/new-transfer.ts';
import { abandonedBy } from '../../api/transfer-figures.ts';
import type { Transfer, TransferState } from '../../api/views.ts';
import { Database } from '../../base/database.ts';
import { CodedError, LarderError } from '../../base/errors.ts';
import type { Machine } from '../../base/machine.ts';
import { randomId } from '../../catalog/ids.ts';
import type { Trace } from '../../reading/progress.ts';
import type { Job } from './jobs.ts';
import { runJob } from './run.ts';
import { CANCEL_AFTER_MS } from './standby.ts';
import { TRACES_TABLE, Traces } from './traces.ts';

const MIGRATIONS = ['CREATE TABLE transfers (id TEXT PRIMARY KEY, transfer TEXT, request TEXT)', TRACES_TABLE];
const AT_ONCE = 3;
const MOST_FINISHED = 200;
const MOST_UNFINISHED = 2000;
const SAVE_EVERY_MS = 5000;
/** A donor that is slower to answer is told in the background. */
const STAND_DOWN_MS = 1500;
const HANDED_ON = "Larder was stopped during this transfer, and left it to a colleague's computer to finish.";

/** A member has another id in each ring, so `member` says which ring it is to leave. */
const queuedRequest = z.union([
  transferRequest,
  requests.leave.extend({ kind: z.literal('leave'), member: z.string() }),
]);
export type QueuedRequest = z.infer<typeof queuedRequest>;

export interface QueueWork {
  /** Throws if the request is wrong. */
  jobFor(request: QueuedRequest): Job;
  /** Throws if it has to be tried again. */
  undo(trace: Trace): Promise<unknown>;
}

interface Entry {
  transfer: Transfer;
  /** True while a caller waits on it. It then takes no place in the queue, and ends when the caller goes. */
  isAttached: boolean;
  running?: { stop: AbortController; ended: Promise<void> };
}

export const isFinished = ({ state }: Transfer) => state === 'done' || state === 'failed' || state === 'cancelled';

function labelOf(request: QueuedRequest): string {
  if (request.kind === 'leave') return 'Leaving the ring';
  return request.name ?? ('ref' in request ? request.ref : undefined) ?? 'A list of files';
}

/** This member's transfers. Those that were queued outlive the agent. */
export class TransferQueue {
  readonly events = new EventEmitter<{ transfer: [Transfer]; cleared: []; abandoned: [dataset: string] }>();
  readonly #machine: Machine;
  readonly #database: Database;
  readonly #jobFor: QueueWork['jobFor'];
  readonly #traces: Traces;
  readonly #log: Logger;
  readonly #entries = new Map<string, Entry>();
  #isOpen = false;

  constructor(machine: Machine, path: string, { jobFor, undo }: QueueWork, log: Logger) {
    this.#machine = machine;
    this.#database = Database.openOrReplace(
      machine.disk,
      path,
      MIGRATIONS,
      'PRAGMA auto_vacuum = FULL; PRAGMA synchronous = NORMAL',
    );
    this.#jobFor = jobFor;
    this.#traces = new Traces(machine.clock, this.#database, undo);
    this.#log = log;
    this.events.setMaxListeners(0);
    for (const row of this.#database.all<{ transfer: string }>('SELECT transfer FROM transfers ORDER BY rowid')) {
      const transfer: Transfer = JSON.parse(row.transfer);
      if (transfer.state === 'cancelled' && this.#traces.has(transfer.id, 'standby'))
        Object.assign(transfer, {
          state: 'failed',
          isHandedOn: true,
          error: { code: 'cancelled', message: HANDED_ON },
        });
      this.#entries.set(transfer.id, { transfer, isAttached: false });
    }
  }

  /** Takes up what was unfinished when the agent last ran. */
  open(): void {
    this.#isOpen = true;
    this.#traces.retry();
    this.#startQueued();
  }

  /** Call when a member has come into reach, as it may have yet to hear of a pause. */
  tidyUp(): void {
    if (this.#isOpen) this.#traces.retry();
  }

  async close(): Promise<void> {
    this.#isOpen = false;
    await Promise.all([...this.#entries.values()].map((entry) => this.#halt(entry)));
    this.#traces.close();
    this.#database.close();
  }

  /** Newest first. */
  list(): Transfer[] {
    return [...this.#entries.values()].map(({ transfer }) => transfer).reverse();
  }

  enqueue(request: QueuedRequest): Transfer {
    this.#jobFor(request);
    const { transfer } = this.#create(request, false);
    this.#startQueued();
    return transfer;
  }

  /** Runs a transfer at once, and yields it whenever it changes. */
  async *run(request: QueuedRequest, signal: AbortSignal): AsyncGenerator<Transfer> {
    const job = this.#jobFor(request);
    const entry = this.#create(request, true);
    const changes = new Changes();
    const notify = (transfer: Transfer) => transfer === entry.transfer && changes.notify();
    this.events.on('transfer', notify);
    try {
      this.#start(entry, job);
      for (let next = changes.next(signal); !isFinished(entry.transfer); ) {
        await next;
        next = changes.next(signal);
        next.catch(ignore);
        if (!isFinished(entry.transfer)) yield entry.transfer;
      }
      yield entry.transfer;
    } finally {
      this.events.off('transfer', notify);
      if (this.#isOpen && !isFinished(entry.transfer)) await this.#hangUp(entry);
      entry.isAttached = false;
    }
  }

  /** Stops the donors that stand in for it too. Cancelling also deletes its unfinished files. */
  async stop(id: string, state: 'paused' | 'cancelled'): Promise<Transfer> {
    const entry = this.#entry(id);
    const { transfer } = entry;
    if (isFinished(transfer) && !(transfer.isHandedOn && state === 'cancelled')) {
      // One that failed or was interrupted has kept its unfinished files.
      await entry.running?.ended;
      if (state === 'cancelled' && isFinished(transfer)) await this.#traces.undo(id, 'partial');
      return transfer;
    }
    Object.assign(transfer, { isHandedOn: undefined, error: undefined });
    const standingDown = this.#traces.undo(id, 'standby');
    await Promise.all([this.#end(entry, state), atMost(this.#machine.clock, STAND_DOWN_MS, standingDown)]);
    if (transfer.state === 'cancelled') await this.#traces.undo(id, 'partial');
    return transfer;
  }

  async resume(id: string): Promise<Transfer> {
    const entry = this.#entry(id);
    if (['paused', 'failed', 'cancelled'].includes(entry.transfer.state)) {
      await entry.running?.ended;
      // A second click may have got here first, and the list may have been cleared.
      if (entry.running || entry.transfer.state === 'done' || !this.#entries.has(id)) return entry.transfer;
      entry.transfer.isHandedOn = undefined;
      this.#set(entry, 'queued');
      this.#startQueued();
    }
    return entry.transfer;
  }

  /** Resolves once their unfinished files are deleted. A donor that is finishing one goes on. */
  async clearFinished(): Promise<void> {
    await Promise.all(this.#clear(0));
  }

  #clear(keepNewest: number): Promise<void>[] {
    const isIdle = ({ isAttached, running }: Entry) => !isAttached && !running;
    const doomed = this.list()
      .filter((each) => isFinished(each) && isIdle(this.#entry(each.id)))
      .slice(keepNewest);
    for (const { id } of doomed) {
      this.#entries.delete(id);
      this.#database.run('DELETE FROM transfers WHERE id = ?', id);
      this.#traces.forget(id, 'standby');
    }
    if (doomed.length > 0) this.events.emit('cleared');
    return doomed.map(({ id }) => this.#traces.undo(id, 'partial').catch(ignore));
  }

  /** Its unfinished files stay, as the same command goes on from them. */
  async #hangUp(entry: Entry): Promise<void> {
    const standDown = () =>
      entry.transfer.state === 'cancelled' && this.#traces.undo(entry.transfer.id, 'standby').catch(ignore);
    this.#machine.clock.setTimeout(standDown, CANCEL_AFTER_MS).unref();
    await this.#end(entry, 'cancelled');
  }

  /** The state is saved first, in case the agent ends before the job has. */
  async #end(entry: Entry, state: TransferState): Promise<void> {
    entry.transfer.state = state;
    if (entry.running) this.#save(entry);
    else this.#set(entry, state);
    await this.#halt(entry);
  }

  #entry(id: string): Entry {
    const entry = this.#entries.get(id);
    if (entry) return entry;
    throw new LarderError('usage', 'There is no such transfer. It may have been cleared from the list.');
  }

  #create(request: QueuedRequest, isAttached: boolean): Entry {
    this.#clear(MOST_FINISHED);
    if (this.list().filter((each) => !isFinished(each)).length >= MOST_UNFINISHED) {
      throw new LarderError(
        'refused',
        `There are ${MOST_UNFINISHED.toLocaleString('en')} unfinished transfers. Let some finish, or cancel them.`,
      );
    }
    const transfer: Transfer = {
      ...newTransfer(labelOf(request), this.#machine.clock.now()),
      id: randomId(this.#machine.random),
      kind: request.kind,
      state: 'queued',
    };
    const entry = { transfer, isAttached };
    this.#database.run(
      'INSERT INTO transfers VALUES (?, ?, ?)',
      transfer.id,
      this.#stored(entry),
      JSON.stringify(request),
    );
    this.#entries.set(transfer.id, entry);
    this.events.emit('transfer', transfer);
    return entry;
  }

  #startQueued(): void {
    let running = [...this.#entries.values()].filter((entry) => entry.running && !entry.isAttached).length;
    for (const entry of this.#entries.values()) {
      if (!this.#isOpen || entry.transfer.state !== 'queued' || entry.running) continue;
      if (!entry.isAttached && running++ >= AT_ONCE) continue;
      const row = this.#database.get<{ request: string }>(
        'SELECT request FROM transfers WHERE id = ?',
        entry.transfer.id,
      );
      this.#start(entry, (progress) => this.#jobFor(queuedRequest.parse(JSON.parse(row?.request ?? '')))(progress));
    }
  }

  #start(entry: Entry, job: Job): void {
    const stop = new AbortController();
    const { clock } = this.#machine;
    const { id } = entry.transfer;
    let savedAt = clock.monotonic();
    const report = () => {
      this.events.emit('transfer', entry.transfer);
      if (clock.monotonic() - savedAt < SAVE_EVERY_MS) return;
      savedAt = clock.monotonic();
      this.#save(entry);
    };
    const leaves = (trace: Trace) => this.#traces.add(id, trace);
    const ended = runJob(clock, entry.transfer, job, stop.signal, report, leaves).then((error) => {
      if (entry.transfer.state === 'done') this.#traces.forget(id, 'partial');
      if (entry.transfer.state === 'done') this.#traces.undo(id, 'standby').catch(ignore);
      if (error && !(error instanceof CodedError)) this.#log.error({ err: error }, 'A transfer failed');
      entry.running = undefined;
      this.#set(entry, entry.transfer.state);
      this.#startQueued();
    });
    entry.running = { stop, ended };
  }

  async #halt({ running }: Entry): Promise<void> {
    running?.stop.abort(new LarderError('cancelled', 'The transfer was stopped.'));
    await running?.ended;
  }

  #set(entry: Entry, state: TransferState): void {
    const { transfer } = entry;
    transfer.state = state;
    const abandoned = abandonedBy(transfer);
    if (abandoned) this.events.emit('abandoned', abandoned);
    this.events.emit('transfer', transfer);
    this.#save(entry);
  }

  #save(entry: Entry): void {
    try {
      this.#database.run('UPDATE transfers SET transfer = ? WHERE id = ?', this.#stored(entry), entry.transfer.id);
    } catch (error) {
      this.#log.error({ err: error }, 'The list of transfers could not be saved');
    }
  }

  /** As the transfer should be found after a restart. */
  #stored({ transfer, isAttached }: Entry): string {
    const isActive = transfer.state === 'running' || transfer.state === 'queued';
    const state = isActive ? (isAttached ? 'cancelled' : 'queued') : transfer.state;
    return JSON.stringify({ ...transfer, state, bytesPerSecond: 0, aheadBytes: undefined, waiting: undefined });
  }
}
