import { free } from '../../../../p2p/memory.ts';
import { release } from '../../../../p2p/wire/buffers.ts';
import { LarderError } from '../../../base/errors.ts';
import { type Coder, fragmentRuns, TAG_BYTES } from '../coding/coder.ts';
import { planDecoding } from '../coding/elimination.ts';
import type { SegmentKeys, Slot } from '../keys.ts';
import type { Segment, Share } from '../table/sector-table.ts';
import { CodeMemo } from './codes.ts';
import type { DamageKind, DiskContext } from './context.ts';
import { BadShare, fetchRecords, gather, type Records } from './gather.ts';

export type ReadSector = Slot & { bytes: Buffer };

export class Unreadable extends LarderError {}

/** Reads sectors back from whichever shares come first. Only what the AEAD accepts is ever returned. */
export class SegmentReader {
  /** The implicit cache's shares of each generation. The owner has not checked them, so they are only tried. */
  readonly extraShares = new Map<number, Share[]>();
  readonly #context: DiskContext;
  readonly #decoders = new CodeMemo<ReturnType<Coder['decoder']> | undefined>();

  constructor(context: DiskContext) {
    this.#context = context;
  }

  /** The slots are in order of index. Everything between the first and the last is fetched. */
  async read(segment: Segment, slots: readonly Slot[]): Promise<ReadSector[]> {
    const { links, ledger } = this.#context;
    const keys = links.keys.forSegment(segment);
    const first = slots[0]?.index ?? 0;
    const count = (slots.at(-1)?.index ?? 0) - first + 1;
    const ruledOut = new Set<Share>();
    const fetch = (share: Share) =>
      fetchRecords(this.#context, share, first, count).catch((error) => {
        if (error instanceof BadShare) this.#blame(segment, share, error.kind, ruledOut);
        throw error;
      });
    for (;;) {
      const fetched = await gather(this.#context, this.#bestFirst(segment, ruledOut), fetch);
      if (fetched === undefined) break;
      const { sectors, failed } = this.#decode(keys, fetched, slots, first);
      // The AEAD says that something is wrong; the MACs say whose share it is.
      const altered = failed ? fetched.filter((records) => !isIntact(keys, records, failed.index, first)) : [];
      for (const { bytes } of fetched) discard(bytes);
      if (failed === undefined) return sectors;
      if (altered.length === 0) break;
      for (const { share } of altered) this.#blame(segment, share, 'altered', ruledOut);
    }
    // Shares that are each damaged somewhere may still have enough for every sector.
    if (slots.length > 1 && ruledOut.size > 0) {
      const sectors: ReadSector[] = [];
      for (const slot of slots) sectors.push(...(await this.read(segment, [slot])));
      return sectors;
    }
    throw new Unreadable(
      'unavailable',
      `Too few intact fragments of disk "${ledger.header.name}" are online to read sector ${slots[0]?.sector}. ` +
        'Bring more of its donors online.',
    );
  }

  /** Checks one share against the owner's MACs. */
  async verify(segment: Segment, share: Share, slots: readonly Slot[]): Promise<void> {
    const keys = this.#context.links.keys.forSegment(segment);
    try {
      const records = await fetchRecords(this.#context, share, 0, (slots.at(-1)?.index ?? 0) + 1);
      if (!slots.every(({ index }) => isIntact(keys, records, index, 0))) this.#blame(segment, share, 'altered');
      discard(records.bytes);
    } catch (error) {
      if (error instanceof BadShare) this.#blame(segment, share, error.kind);
    }
  }

  #blame(segment: Segment, share: Share, kind: DamageKind, ruledOut?: Set<Share>): void {
    ruledOut?.add(share);
    // A share that the table no longer names may have been deleted under the read.
    if (segment.live > 0 && segment.shares.includes(share)) this.#context.damage.note(share, kind);
  }

  #bestFirst(segment: Segment, ruledOut: Set<Share>): Share[] {
    const { links, damage } = this.#context;
    const shares = [...segment.shares, ...(this.extraShares.get(segment.generation) ?? [])];
    const online = links.online(shares.map(({ donor }) => donor));
    return shares
      .filter((share) => !ruledOut.has(share) && online.includes(share.donor))
      .map((share) => ({ share, cost: damage.has(share) ? Infinity : links.readCost(share.donor) }))
      .sort((a, b) => a.cost - b.cost || 0)
      .map(({ share }) => share);
  }

  #decode(keys: SegmentKeys, fetched: Records[], slots: readonly Slot[], first: number) {
    const { coder, codeBook, geometry } = this.#context;
    const inOrder = fetched.toSorted((a, b) => codeBook.numberOf(a.share) - codeBook.numberOf(b.share));
    const decoder = this.#decoders.get(inOrder.map(({ share }) => codeBook.numberOf(share)).join(), () => {
      const plan = planDecoding(inOrder.flatMap(({ share }) => share.rows));
      return plan && coder.decoder(plan);
    });
    const fragments = inOrder.flatMap(({ share, bytes, recordBytes }) =>
      fragmentRuns(bytes, recordBytes, share.rows.length, geometry.fragmentBytes),
    );
    const decode = decoder?.(fragments);
    const sectors: ReadSector[] = [];
    for (const slot of slots) {
      const pieces = decode?.(slot.index - first);
      const bytes = pieces && keys.open(slot, pieces.subarray(0, geometry.sectorBytes + TAG_BYTES));
      if (bytes === undefined) return { sectors, failed: slot };
      sectors.push({ index: slot.index, sector: slot.sector, bytes });
    }
    return { sectors };
  }
}

/** Records come in a buffer of the pool, or in one of their own if their size does not suit it. */
function discard(records: Uint8Array): void {
  release(records);
  free(records);
}

function isIntact(keys: SegmentKeys, { share, bytes, recordBytes }: Records, index: number, first: number): boolean {
  const start = (index - first) * recordBytes;
  return keys.vouchesFor(share.id, index, bytes.subarray(start, start + recordBytes));
}
