// The two ways to come by a disk's ledger: start a new one, or take over the one that its donors keep.
import { LarderError } from '../../../base/errors.ts';
import type { Links } from '../links.ts';
import type { Header } from '../table/format.ts';
import { Ledger } from '../table/ledger.ts';
import { votersOf } from '../table/majority.ts';
import { lookUp, takeEpoch } from '../table/opening.ts';
import { CodeBook } from '../volume/codes.ts';

/**
 * `resume` opens only a disk that this member wrote last. `take` fences off whoever did.
 * `salvage` also does without a majority.
 */
export type Claim = 'resume' | 'take' | 'salvage';

export class OpenElsewhere extends LarderError {
  constructor(name: string, writer: string) {
    const advice = 'Serve it here to take it back.';
    super('unavailable', `Disk "${name}" has been opened on ${writer}, and only one member may write. ${advice}`);
  }
}

export async function startLedger(links: Links, header: Header): Promise<Ledger> {
  const ledger = new Ledger(links, header);
  await ledger.commit();
  // A donor votes only once it has a root, so a new disk waits for them all.
  await Promise.allSettled(header.donors.map((donor) => ledger.publishTo(donor)));
  return ledger;
}

/** `approve` may throw, to back out before the writer has been disturbed. */
export async function claimLedger(
  links: Links,
  likelyDonors: string[],
  claim: Claim,
  approve?: (header: Header) => void,
): Promise<Ledger> {
  const { members } = links;
  const seen = await lookUp(links, likelyDonors);
  if (claim === 'resume' && seen.newest && seen.newest.writer !== members.self()) {
    throw new OpenElsewhere(seen.newest.header.name, members.nameOf(seen.newest.writer));
  }
  if (seen.newest) approve?.(seen.newest.header);
  // Checked before the epoch is taken too, so that a salvage which is refused disturbs nobody.
  if (claim === 'salvage' && seen.newest)
    refuseIfShort(await Ledger.load(links, seen.newest, seen.voters), seen.voters);
  const { newest, voters } = await takeEpoch(links, seen, claim === 'salvage');
  const ledger = await Ledger.load(links, newest, voters);
  if (claim === 'salvage') {
    refuseIfShort(ledger, voters);
    const all = votersOf(ledger.header);
    const formerDonors = [...ledger.header.formerDonors, ...all.filter((donor) => !voters.has(donor))];
    ledger.amend({ donors: all.filter((donor) => voters.has(donor)), nextDonors: null, formerDonors });
  }
  // The table may have reached only a minority. Nothing is read from it before a majority has it.
  await ledger.commit();
  return ledger;
}

/** A salvage gives up the donors that are away, so those that are here must hold everything. */
function refuseIfShort({ table, header }: Ledger, present: ReadonlySet<string>): void {
  const codeBook = new CodeBook();
  const isShort = table.segments
    .values()
    .some(({ shares }) => codeBook.marginOf(shares.filter(({ donor }) => present.has(donor))) < 0);
  if (!isShort) return;
  const advice = 'Bring more of its donors online.';
  throw new LarderError('unavailable', `The donors that answer do not hold all of disk "${header.name}". ${advice}`);
}
