// The owner's side of second-level coding. It works out rows only; donors move and XOR the bytes among themselves.
import { hash } from 'node:crypto';
import { inGroups } from '../../../base/runs.ts';
import { independentRows, Span } from '../coding/elimination.ts';
import { drawRow, piecesOf, type Random, type Row } from '../coding/soliton.ts';
import { rowsToSurvive } from '../coding/tolerance.ts';
import { newBlobId } from '../keys.ts';
import { MAC_BYTES, NO_BODY, type Recipe, transfers } from '../protocol.ts';
import { liveSlots, type Segment, type Share } from '../table/sector-table.ts';
import { freshRandom } from './codes.ts';
import type { DiskContext } from './context.ts';
import { ROWS_PER_SHARE } from './geometry.ts';
import type { ReadSector } from './segment-reader.ts';
import { encodeShares } from './segment-writer.ts';

export interface Order {
  share: Share;
  recipe: Recipe;
}

/** The new shares that would let `donors` lose `losses` of their number. None if `intact` does not decode. */
export function planShares(context: DiskContext, segment: Segment, intact: Share[], donors: string[], losses: number) {
  const { links, geometry } = context;
  const span = new Span();
  const sources = intact
    .toSorted((a, b) => links.readCost(a.donor) - links.readCost(b.donor))
    .filter(({ rows }) => rows.filter((row) => span.add(row)).length > 0);
  if (!span.isFull || segment.live === 0) return undefined;
  const sourceRows = sources.flatMap(({ rows }) => rows);
  const picks = independentRows(sourceRows);
  const masks = new Map<Row, Row>();
  const drawCombination = (random: Random) => {
    const mask = drawRow(random);
    const row = piecesOf(mask).reduce((sum, pick) => sum ^ (sourceRows[picks[pick] ?? 0] ?? 0), 0);
    masks.set(row, mask);
    return row;
  };
  const holdings = donors.map((donor) => intact.flatMap((share) => (share.donor === donor ? share.rows : [])));
  const added = rowsToSurvive(holdings, losses, freshRandom(context.random), drawCombination);
  const common = {
    fragmentBytes: geometry.fragmentBytes,
    sources: sources.map(({ donor, id, rows }) => ({
      donor,
      handle: links.handleAt(donor),
      id,
      fragments: rows.length,
    })),
    picks,
    indexes: liveSlots(segment).map(({ index }) => index),
  };
  return donors.flatMap((donor, at) =>
    [...inGroups(added[at] ?? [], ROWS_PER_SHARE)].map((rows): Order => {
      return {
        share: { id: newBlobId(context.random), donor, rows },
        recipe: { ...common, masks: rows.map((row) => masks.get(row) ?? 0) },
      };
    }),
  );
}

/** Has the share made with no MACs, and takes the donor's word for it. */
export async function orderUnchecked({ links }: DiskContext, { share, recipe }: Order): Promise<void> {
  await links.send(share.donor, transfers.recombine, { id: share.id, recipe }, NO_BODY);
}

/** Has the share made and signed. It is good only if its digest is that of the share which the sectors should give. */
export async function orderChecked(context: DiskContext, segment: Segment, order: Order, sectors: ReadSector[]) {
  const { share, recipe } = order;
  const [expected = Buffer.alloc(0)] = encodeShares(context, { ...segment, shares: [share] }, sectors);
  const recordBytes = context.geometry.recordBytes(share.rows);
  const ends = sectors.map(({ index }) => (index + 1) * recordBytes);
  const macs = Buffer.concat(ends.map((end) => expected.subarray(end - MAC_BYTES, end)));
  const request = { id: share.id, recipe: { ...recipe, indexes: sectors.map(({ index }) => index) } };
  const { header: digest } = await context.links.send(share.donor, transfers.recombine, request, macs);
  return digest === hash('sha256', expected);
}
