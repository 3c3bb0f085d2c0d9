import { coalesced } from '../../p2p/async.ts';
import type { Clock } from '../../p2p/ports.ts';
import type { AgentEvent, Status, Transfer } from '../api/views.ts';
import { Mailbox } from '../base/flow.ts';

const COALESCE_MS = 250;
const MOST_UNREAD = 10_000;

/** Tells open windows what has changed. With none open it does nothing. */
export class WindowFeed {
  readonly statusChanged: () => void;
  readonly #clock: Clock;
  readonly #status: () => Status;
  readonly #listeners = new Set<Mailbox<AgentEvent>>();

  constructor(clock: Clock, status: () => Status) {
    this.#clock = clock;
    this.#status = status;
    this.statusChanged = this.#soon(() => ({ type: 'status', status: status() }));
  }

  /** Returns the function to call whenever `what` changes. */
  watch(what: 'members' | 'catalog' | 'transfers' | 'disks'): () => void {
    return this.#soon(() => ({ type: 'changed', what }));
  }

  transferChanged(transfer: Transfer): void {
    if (this.#listeners.size > 0) this.#tell({ type: 'transfer', transfer: structuredClone(transfer) });
  }

  async *follow(signal: AbortSignal): AsyncGenerator<AgentEvent> {
    const mailbox = new Mailbox<AgentEvent>();
    this.#listeners.add(mailbox);
    try {
      yield { type: 'status', status: this.#status() };
      for await (const events of mailbox.batches(signal)) yield* events;
    } finally {
      this.#listeners.delete(mailbox);
    }
  }

  #soon(make: () => AgentEvent): () => void {
    const send = coalesced(this.#clock, COALESCE_MS, () => this.#tell(make()));
    return () => void (this.#listeners.size > 0 && send());
  }

  #tell(event: AgentEvent): void {
    for (const mailbox of this.#listeners) {
      if (mailbox.length < MOST_UNREAD) mailbox.push(event);
      else mailbox.end();
    }
  }
}
