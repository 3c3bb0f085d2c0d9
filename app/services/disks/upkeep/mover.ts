import { ignore } from '../../../../p2p/async.ts';
import { inGroups } from '../../../base/runs.ts';
import { nearbySlots } from '../cache/sector-loader.ts';
import type { Purpose } from '../protocol.ts';
import { liveSlots, locationOf, type Segment, type Share } from '../table/sector-table.ts';
import type { CodeBook } from '../volume/codes.ts';
import { type DiskContext, takers } from '../volume/context.ts';
import { widthFor } from '../volume/geometry.ts';
import { type Order, orderChecked, planShares } from '../volume/recombination.ts';
import type { ReadSector, SegmentReader } from '../volume/segment-reader.ts';
import type { SegmentWriter } from '../volume/segment-writer.ts';

/** Each recombining donor fetches the whole segment. Beyond this many, writing it anew moves fewer bytes. */
const MAX_RECOMBINING_DONORS = 2;

/** The two ways to give stored sectors new shares: recombination among donors, and rewriting by the owner. */
export class Mover {
  readonly #context: DiskContext;
  readonly #reader: SegmentReader;
  readonly #writer: SegmentWriter;

  constructor(context: DiskContext, reader: SegmentReader, writer: SegmentWriter) {
    this.#context = context;
    this.#reader = reader;
    this.#writer = writer;
  }

  /** Makes the segment meet the tolerance on the donors that can take shares now, with no other shares. */
  async restore(segment: Segment): Promise<void> {
    const { ledger, damage, codeBook } = this.#context;
    const { tolerance } = ledger.header;
    const [before, willing] = [segment.shares, takers(this.#context)];
    const intact = before.filter((share) => willing.includes(share.donor) && !damage.has(share));
    if (codeBook.marginOf(intact) >= tolerance) this.#setShares(segment, withoutSurplus(codeBook, intact, tolerance));
    else if (!(await this.#recombine(segment, intact, willing))) await this.rewrite([segment], 'repair');
    for (const share of before) damage.forget(share);
  }

  /** Writes the segments' live sectors as new segments, which frees the old ones. */
  async rewrite(segments: readonly Segment[], purpose: Purpose): Promise<void> {
    const { ledger, geometry } = this.#context;
    const read = await Promise.all(
      segments.map(async (segment) => {
        return (await this.#readLive(segment)).map((each) => ({ ...each, from: locationOf(segment, each.index) }));
      }),
    );
    const inOrder = read.flat().sort((a, b) => a.sector - b.sector);
    for (const batch of inGroups(inOrder, geometry.segmentSectors)) {
      await this.#writer.store(batch, purpose, ({ sector, from }) => ledger.table.locate(sector) === from);
    }
  }

  async #readLive(segment: Segment): Promise<ReadSector[]> {
    try {
      return (await Promise.all(nearbySlots(liveSlots(segment)).map((run) => this.#reader.read(segment, run)))).flat();
    } catch (error) {
      if (segment.live > 0) throw error;
      return [];
    }
  }

  async #recombine(segment: Segment, intact: Share[], willing: string[]): Promise<boolean> {
    const { ledger, links, unlisted } = this.#context;
    const { tolerance } = ledger.header;
    const holders = new Set(intact.map(({ donor }) => donor));
    const spares = links.members.donorsNear(segment.salt).filter((donor) => willing.includes(donor));
    const donors = [...new Set([...holders, ...spares])].slice(0, Math.max(holders.size, widthFor(tolerance)));
    if (donors.length <= tolerance || segment.live < segment.sectors.length / 2) return false;
    const orders = planShares(this.#context, segment, intact, donors, tolerance);
    if (!orders || new Set(orders.map(({ share }) => share.donor)).size > MAX_RECOMBINING_DONORS) return false;
    const sectors = await this.#readLive(segment);
    const added = orders.map(({ share }) => share);
    const carryOut = (order: Order) => orderChecked(this.#context, segment, order, sectors).catch(ignore);
    for (const { id } of added) unlisted.add(id);
    const isChecked = (await Promise.all(orders.map(carryOut))).every((isGood) => isGood);
    for (const { id } of added) unlisted.delete(id);
    // Reading may have shown that one of the shares which were counted on is damaged.
    if (isChecked && !intact.some((share) => this.#context.damage.has(share))) {
      this.#setShares(segment, [...intact, ...added]);
      return true;
    }
    ledger.table.discard(added);
    return false;
  }

  #setShares({ generation }: Segment, shares: Share[]): void {
    this.#context.ledger.table.apply({ kind: 'shares', generation, shares });
  }
}

/** Lowers redundancy to the tolerance, newest shares first. */
export function withoutSurplus(codeBook: CodeBook, shares: readonly Share[], tolerance: number): Share[] {
  let kept = [...shares];
  for (const share of shares.toReversed()) {
    if (codeBook.marginOf(kept) <= tolerance) break;
    const fewer = kept.filter((other) => other !== share);
    if (codeBook.marginOf(fewer) >= tolerance) kept = fewer;
  }
  return kept;
}
