import { coalesced } from '../../../p2p/async.ts';
import type { AgentEvent, Status } from '../../api/views.ts';
import { Mailbox } from '../../base/flow.ts';
import type { Parts } from '../parts.ts';

const COALESCE_MS = 250;
const MOST_UNREAD = 10_000;

/** Tells open windows what has changed. With none open it does nothing. */
export function serveEvents({ api, ring, store, catalog, queue, governor, disks }: Parts, status: () => Status): void {
  const listeners = new Set<Mailbox<AgentEvent>>();
  const tell = (event: AgentEvent) => {
    for (const mailbox of listeners) {
      if (mailbox.length < MOST_UNREAD) mailbox.push(event);
      else mailbox.end();
    }
  };
  const soon = (make: () => AgentEvent) => {
    const send = coalesced(COALESCE_MS, () => tell(make()));
    return () => void (listeners.size > 0 && send());
  };
  const statusChanged = soon(() => ({ type: 'status', status: status() }));
  const changed = (what: 'members' | 'catalog' | 'transfers' | 'disks') => soon(() => ({ type: 'changed', what }));
  const membersChanged = changed('members');

  governor.events.on('changed', statusChanged);
  store.events.on('changed', statusChanged);
  catalog.events.on('changed', statusChanged).on('changed', changed('catalog'));
  ring.members.events.on('changed', statusChanged).on('changed', membersChanged);
  ring.presence.events.on('changed', statusChanged).on('changed', membersChanged);
  ring.network.events.on('node', statusChanged);
  disks.events.on('changed', changed('disks'));
  queue.events.on('cleared', changed('transfers'));
  queue.events.on(
    'transfer',
    (transfer) => listeners.size > 0 && tell({ type: 'transfer', transfer: structuredClone(transfer) }),
  );

  api.serveFeed('events', async function* (_request, signal) {
    const mailbox = new Mailbox<AgentEvent>();
    listeners.add(mailbox);
    try {
      yield { type: 'status', status: status() };
      for await (const events of mailbox.batches(signal)) yield* events;
    } finally {
      listeners.delete(mailbox);
    }
  });
}
