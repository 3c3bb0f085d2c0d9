import { RingError } from '../../../p2p/errors.ts';
import type { Clock } from '../../../p2p/ports.ts';
import { retain } from '../../../p2p/wire/buffers.ts';
import type { Caller } from '../../../p2p/wire/procedure.ts';
import type { Rpc } from '../../../p2p/wire/rpc.ts';
import { Mailbox } from '../../base/flow.ts';
import { sum } from '../../base/runs.ts';
import { isPrivate } from '../../catalog/ids.ts';
import type { Layout } from '../../catalog/layout.ts';
import type { Fetcher } from './fetcher.ts';
import { FORWARDED_RANGE_CHUNKS, type ForwardReport, type ForwardRequest, forward, takeForwarded } from './protocol.ts';
import { SharedRange } from './shared-range.ts';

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

/** Fetches chunks that no donor will keep, and holds them in memory until their readers have taken them. */
export function serveForwarding({ clock, rpc, metadata, fetcher, donor }: Parts): void {
  const ranges = new Set<SharedRange>();
  const held = new Map<number, { peerId: string; take(): Uint8Array | undefined }>();
  let lastTicket = 0;
  const checkIsWilling = () => {
    if (!donor.isWilling) throw new RingError('refused', 'This donor fetches for nobody at present.');
  };
  const endIfUnwanted = (range: SharedRange) => {
    if (!range.isWanted && ranges.delete(range)) range.end();
  };

  function start(request: ForwardRequest, peerId: string): SharedRange {
    const { dataset, manifest, chunks } = request;
    if (sum([...ranges], (each) => each.request.chunks.length) + chunks.length > MOST_CHUNKS)
      throw new RingError('refused', 'This donor is busy.');
    const range = new SharedRange(clock, request, async function* (signal, onWait) {
      yield* fetcher.fetchOnBehalf(await metadata.layout(dataset, manifest, peerId), chunks, signal, onWait);
    });
    ranges.add(range);
    return range;
  }

  async function run(request: ForwardRequest, { peerId, signal }: Caller, reports: Mailbox<ForwardReport>) {
    checkIsWilling();
    if (isPrivate(request.dataset)) throw new RingError('refused', 'A private dataset is not forwarded.');
    const joined = ranges.values().find((each) => each.serves(request));
    const range = joined ?? start(request, peerId);
    const onWait = (waiting: string) => reports.push({ waiting: waiting.slice(0, 2000) });
    const reader = { untaken: request.chunks.length, onWait };
    const tickets: number[] = [];
    range.readers.add(reader);
    try {
      for await (const { ordinal, hash, afterMs } of range.arrivals(signal)) {
        checkIsWilling();
        const take = () => {
          const bytes = retain(range.bytesOf(ordinal));
          reader.untaken--;
          // At once, as a reader's next request may overtake the end of its last.
          endIfUnwanted(range);
          return bytes;
        };
        tickets.push(++lastTicket);
        held.set(lastTicket, { peerId, take });
        reports.push({ ordinal, hash, ticket: lastTicket, afterMs: joined && afterMs });
      }
      await clock.sleep(HELD_FOR_MS, { signal });
    } finally {
      for (const ticket of tickets) held.delete(ticket);
      range.readers.delete(reader);
      endIfUnwanted(range);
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
    return { header: null, body: chunk.take(), isGiven: true };
  });
}
