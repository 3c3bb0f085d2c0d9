import { crc32 } from 'node:zlib';
import { atMost, ignore } from '../../../p2p/async.ts';
import type { Ring } from '../../../p2p/ring.ts';
import { sum } from '../../base/runs.ts';
import { isPrivate } from '../../catalog/ids.ts';
import type { Loans } from '../../catalog/loans.ts';
import type { Part } from '../../store/shelf.ts';
import type { Store } from '../../store/store.ts';
import { tallies } from '../donor/protocol.ts';

const TALLY_LIMIT_MS = 20_000;

/** What all donors together have of one dataset. */
export interface Tally {
  /** On disk, with copies and parity. */
  heldBytes: number;
  usedAt: number;
  /** Changes when the amount on any donor does. */
  stamp: number;
}

export interface RingTally {
  /** Only those of which something is held. */
  byDataset: Map<string, Tally>;
  silent: Set<string>;
}

/** Donors answer from memory, so this costs one row for each dataset however large it is. */
export async function tallyRing(
  ring: Pick<Ring, 'clock' | 'donors' | 'peerId' | 'rpc'>,
  store: Store,
): Promise<RingTally> {
  const byDataset = new Map<string, Tally>();
  const silent = new Set<string>();
  const add = (donor: string, dataset: string, { home, local, usedAt }: Omit<Part, 'kept'>) => {
    const before = byDataset.get(dataset) ?? { heldBytes: 0, usedAt, stamp: 0 };
    byDataset.set(dataset, {
      heldBytes: before.heldBytes + home + local,
      usedAt: Math.max(before.usedAt, usedAt),
      stamp: before.stamp + crc32(`${donor} ${home} ${local}`),
    });
  };
  const ask = async (donor: string) => {
    const replies = await atMost(
      ring.clock,
      TALLY_LIMIT_MS,
      Array.fromAsync(ring.rpc.feed(donor, tallies, null)).catch(ignore),
    );
    for (const [dataset, home, local, usedAt] of replies?.flat() ?? []) add(donor, dataset, { home, local, usedAt });
    if (replies === undefined) silent.add(donor);
  };
  await Promise.all(ring.donors().map(ask));
  for (const [dataset, part] of store.shelf?.parts ?? []) if (isPrivate(dataset)) add(ring.peerId, dataset, part);
  return { byDataset, silent };
}

/** A dataset that borrows is held wherever its lenders are. */
export function withLenders(
  { byDataset, silent }: RingTally,
  loans: Pick<Loans, 'borrowers' | 'lendersTo'>,
): RingTally {
  const merged = new Map(byDataset);
  for (const dataset of loans.borrowers()) {
    const tallies = [...new Set([dataset, ...loans.lendersTo(dataset)])].flatMap((each) => byDataset.get(each) ?? []);
    if (tallies.length === 0) continue;
    const usedAt = tallies.reduce((latest, each) => Math.max(latest, each.usedAt), 0);
    merged.set(dataset, {
      heldBytes: sum(tallies, (each) => each.heldBytes),
      usedAt,
      stamp: sum(tallies, (each) => each.stamp),
    });
  }
  return { byDataset: merged, silent };
}
