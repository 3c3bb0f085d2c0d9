import type { Timer } from '../../../../p2p/ports.ts';
import { Span } from '../coding/elimination.ts';
import { isRefusal } from '../protocol.ts';
import type { Share } from '../table/sector-table.ts';
import type { DamageKind, DiskContext } from './context.ts';

const SHORTEST_PATIENCE_MS = 150;
const PATIENCE_IN_DELAYS = 4;

/** A run of one share's records. */
export interface Records {
  share: Share;
  bytes: Uint8Array;
  recordBytes: number;
}

export async function fetchRecords(context: DiskContext, share: Share, first: number, count: number): Promise<Records> {
  const recordBytes = context.geometry.recordBytes(share.rows);
  const bytes = await context.links
    .get(share.donor, share.id, first * recordBytes, count * recordBytes)
    .catch((error) => {
      throw isRefusal(error, 'not-held') || isRefusal(error, 'not-enrolled') ? new BadShare('missing') : error;
    });
  // Not "missing": an audit would see the file, and take it that the share had turned up again.
  if (bytes.length !== count * recordBytes) throw new BadShare('altered');
  return { share, bytes, recordBytes };
}

export class BadShare extends Error {
  readonly kind: DamageKind;

  constructor(kind: DamageKind) {
    super(`A share is ${kind}.`);
    this.kind = kind;
  }
}

/**
 * Fetches shares, in the order given, until their rows have full rank. One that fails or dawdles is made up for by
 * the next. Resolves with nothing if they run out.
 */
export function gather(
  { clock, links }: DiskContext,
  shares: readonly Share[],
  fetch: (share: Share) => Promise<Records>,
): Promise<Records[] | undefined> {
  const { promise, resolve } = Promise.withResolvers<Records[] | undefined>();
  const untried = new Set(shares);
  const awaited = new Set<Share>();
  const late = new Set<Share>();
  const arrived: Records[] = [];
  const rank = new Span();
  let timer: Timer | undefined;

  const finish = (result?: Records[]) => {
    clock.clear(timer);
    resolve(result);
  };

  const receive = (share: Share, records?: Records) => {
    awaited.delete(share);
    late.delete(share);
    if (rank.isFull) return;
    if (records === undefined) return askMore();
    arrived.push(records);
    for (const row of share.rows) rank.add(row);
    if (rank.isFull) finish(arrived);
    else if (awaited.size === 0) askMore();
  };

  const askMore = () => {
    const expected = new Span([...arrived.map(({ share }) => share), ...awaited].flatMap(({ rows }) => rows));
    for (const share of untried) {
      if (expected.isFull) break;
      if (share.rows.filter((row) => expected.add(row)).length === 0) continue;
      untried.delete(share);
      awaited.add(share);
      fetch(share).then(
        (records) => receive(share, records),
        () => receive(share),
      );
    }
    if (awaited.size + late.size === 0) return finish();
    clock.clear(timer);
    if (awaited.size === 0 || untried.size === 0) return;
    const usualMs = Math.min(...[...awaited].map(({ donor }) => links.delayMs(donor)));
    const patienceMs = Math.max(SHORTEST_PATIENCE_MS, PATIENCE_IN_DELAYS * usualMs);
    timer = clock.setTimeout(() => {
      for (const share of awaited) {
        links.noteDelay(share.donor, patienceMs);
        late.add(share);
      }
      awaited.clear();
      askMore();
    }, patienceMs);
  };

  askMore();
  return promise;
}
