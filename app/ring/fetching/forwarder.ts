import { RingError } from '../../../p2p/errors.ts';
import type { Clock } from '../../../p2p/ports.ts';
import { release } from '../../../p2p/wire/buffers.ts';
import type { Caller } from '../../../p2p/wire/procedure.ts';
import type { Rpc } from '../../../p2p/wire/rpc.ts';
import { Mailbox } from '../../base/flow.ts';
import { isPrivate } from '../../catalog/ids.ts';
import type { Layout } from '../../catalog/layout.ts';
import { errorOf } from './failure.ts';
import type { Fetcher } from './fetcher.ts';
import { FORWARDED_RANGE_CHUNKS, type ForwardReport, type ForwardRequest, forward, takeForwarded } from './protocol.ts';

/** In memory, for all readers together. One reader asks for two ranges. */
const MOST_CHUNKS = 4 * FORWARDED_RANGE_CHUNKS;
/** A reader that has stalled must not keep that memory from the others. */
const HELD_FOR_MS = 120_000;

interface Parts {
  clock: Clock;
  rpc: Rpc;
  metadata: { layout(dataset: string, manifest: string, hint: string): Promise<Layout> };
  fetcher: Pick<Fetcher, 'fetchOnBehalf'>;
  donor: { isWilling: boolean };
}

/** Fetches chunks that no donor will keep, and holds each in memory until its reader takes it. */
export function serveForwarding({ clock, rpc, metadata, fetcher, donor }: Parts): void {
  const held = new Map<number, { peerId: string; bytes: Uint8Array }>();
  let [chunksToCome, lastTicket] = [0, 0];
  const checkIsWilling = () => {
    if (!donor.isWilling) throw new RingError('refused', 'This donor fetches for nobody at present.');
  };

  async function run(request: ForwardRequest, { peerId, signal }: Caller, reports: Mailbox<ForwardReport>) {
    const { dataset, manifest, chunks } = request;
    checkIsWilling();
    if (isPrivate(dataset)) throw new RingError('refused', 'A private dataset is not forwarded.');
    // What has been taken does not count, as a reader's next request may overtake the end of its last.
    if (held.size + chunksToCome + chunks.length > MOST_CHUNKS) throw new RingError('refused', 'This donor is busy.');
    const tickets: number[] = [];
    const onWait = (waiting: string) => reports.push({ waiting: waiting.slice(0, 2000) });
    chunksToCome += chunks.length;
    try {
      const layout = await metadata.layout(dataset, manifest, peerId);
      for await (const fetched of fetcher.fetchOnBehalf(layout, chunks, signal, onWait)) {
        if ('failure' in fetched) throw errorOf(fetched.failure);
        checkIsWilling();
        chunksToCome--;
        tickets.push(++lastTicket);
        held.set(lastTicket, { peerId, bytes: fetched.bytes });
        reports.push({ ordinal: fetched.ordinal, hash: fetched.hash, ticket: lastTicket });
      }
      await clock.sleep(HELD_FOR_MS, { signal });
    } finally {
      chunksToCome -= chunks.length - tickets.length;
      for (const ticket of tickets) {
        release(held.get(ticket)?.bytes);
        held.delete(ticket);
      }
    }
  }

  rpc.serveFeed(forward, (request, caller) => {
    const reports = new Mailbox<ForwardReport>();
    run(request, caller, reports).then(
      () => reports.end(),
      (error) => reports.end(error),
    );
    return reports.batches(caller.signal);
  });

  rpc.serveBytes(takeForwarded, async ({ header: ticket }, { peerId }) => {
    checkIsWilling();
    const chunk = held.get(ticket);
    if (chunk?.peerId !== peerId) return { header: null };
    held.delete(ticket);
    return { header: null, body: chunk.bytes, isGiven: true };
  });
}
