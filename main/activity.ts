import { EventEmitter } from 'node:events';
import type { Hold } from '../app/api/governor.ts';
import type { Status, Transfer } from '../app/api/views.ts';
import type { AgentSupervisor } from './agent-supervisor.ts';

const RECENT_TRANSFERS = 5;
const MAX_TRACKED_TRANSFERS = 200;

/** All that the tray is drawn from. */
export interface Snapshot {
  /** Absent while no agent answers. */
  status: Status | undefined;
  trouble: string | undefined;
  running: number;
  /** Newest first. */
  recent: Transfer[];
}

/** Follows the agent's events on behalf of the tray and the notifications. */
export class Activity extends EventEmitter<{ changed: []; ended: [Transfer]; held: [Hold] }> {
  readonly #supervisor: AgentSupervisor;
  #status: Status | undefined;
  #trouble: string | undefined;
  #transfers = new Map<string, Transfer>();

  constructor(supervisor: AgentSupervisor) {
    super();
    this.#supervisor = supervisor;
    supervisor.on('connected', () => this.#reloadTransfers());
    supervisor.on('lost', (reason) => this.#setStatus(undefined, reason));
    supervisor.on('event', (event) => {
      if (event.type === 'status') this.#setStatus(event.status, undefined);
      else if (event.type === 'transfer') this.#note(event.transfer);
      else if (event.type === 'changed' && event.what === 'transfers') this.#reloadTransfers();
    });
  }

  get snapshot(): Snapshot {
    const transfers = [...this.#transfers.values()].sort((a, b) => b.createdAt - a.createdAt);
    return {
      status: this.#status,
      trouble: this.#trouble,
      running: transfers.filter(({ state }) => state === 'running').length,
      recent: transfers.slice(0, RECENT_TRANSFERS),
    };
  }

  #setStatus(status: Status | undefined, trouble: string | undefined): void {
    const known = this.#status?.holds.map(({ cause }) => cause);
    for (const hold of status?.holds ?? []) if (!known?.includes(hold.cause)) this.emit('held', hold);
    this.#status = status;
    this.#trouble = trouble;
    this.emit('changed');
  }

  #note(transfer: Transfer): void {
    const before = this.#transfers.get(transfer.id)?.state;
    this.#transfers.set(transfer.id, transfer);
    const [oldest] = this.#transfers.keys();
    if (oldest && this.#transfers.size > MAX_TRACKED_TRANSFERS) this.#transfers.delete(oldest);
    if (before !== transfer.state && ['done', 'failed'].includes(transfer.state)) this.emit('ended', transfer);
    this.emit('changed');
  }

  #reloadTransfers(): void {
    this.#supervisor.agent?.client.call('transfers', {}, AbortSignal.timeout(30_000)).then(
      (transfers) => {
        const latest = transfers.sort((a, b) => a.createdAt - b.createdAt).slice(-MAX_TRACKED_TRANSFERS);
        // What the feed has told us is at least as new as this list.
        this.#transfers = new Map(latest.map((each) => [each.id, this.#transfers.get(each.id) ?? each]));
        this.emit('changed');
      },
      // The supervisor reports a lost agent, and the list is fetched again when it is back.
      () => {},
    );
  }
}
