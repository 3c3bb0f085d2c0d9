// Finding a disk's newest table among its donors, and taking the next epoch from a majority of them.

import { ignore } from '../../../../p2p/async.ts';
import { LarderError } from '../../../base/errors.ts';
import type { Links } from '../links.ts';
import { calls, MAX_BLOB_BYTES, type Register } from '../protocol.ts';
import { decodeChanges, openRoot, pageContext, type Root } from './format.ts';
import { isMajority, noMajority, votersOf } from './majority.ts';
import type { Change } from './sector-table.ts';

/** Once a majority has answered, a frozen donor is waited for no longer than this. */
const STRAGGLER_MS = 300;
/** Each failed opening uses one epoch. A promise further ahead of the table is false, and could use them all up. */
const MAX_EPOCH_LEAD = 2 ** 20;

export interface Survey {
  newest: Root | undefined;
  /** The donors that showed a genuine root. One that has lost its root has lost its promises too, and has no vote. */
  voters: Set<string>;
  promised: number;
}

/** Asks `first`, and then every donor that the newest root so far names. */
async function survey(links: Links, first: string[], ask: (donor: string) => Promise<Register>): Promise<Survey> {
  const found: Omit<Survey, 'promised'> = { newest: undefined, voters: new Set() };
  const promises: number[] = [];
  const asked = new Set<string>();
  let version = { epoch: -1, sequence: -1 };
  const hear = ({ promised, root: sealed }: Register, donor: string) => {
    promises.push(promised);
    const root = sealed && openRoot(links.keys, sealed);
    if (!sealed || !root) return;
    found.voters.add(donor);
    if ((sealed.epoch - version.epoch || sealed.sequence - version.sequence) > 0)
      [found.newest, version] = [root, sealed];
  };
  for (let next = links.online(first); next.length > 0; ) {
    const enough = Promise.withResolvers<void>();
    const answers = next.map(async (donor) => {
      asked.add(donor);
      const register = await ask(donor).catch(ignore);
      if (register) hear(register, donor);
      if (found.newest && isMajority(found.newest.header, found.voters))
        links.clock.setTimeout(enough.resolve, STRAGGLER_MS).unref();
    });
    await Promise.race([Promise.all(answers), enough.promise]);
    next = links.online(found.newest ? votersOf(found.newest.header) : []).filter((donor) => !asked.has(donor));
  }
  const promised = Math.max(0, version.epoch, ...promises.filter((epoch) => epoch <= version.epoch + MAX_EPOCH_LEAD));
  return { newest: found.newest, voters: new Set(found.voters), promised };
}

/** Looks without disturbing the writer. The disk may have moved from `likelyDonors`, so others are asked if need be. */
export async function lookUp(links: Links, likelyDonors: string[]): Promise<Survey> {
  const peek = (donor: string) => links.peek(donor);
  const nearby = await survey(links, likelyDonors, peek);
  if (nearby.newest && isMajority(nearby.newest.header, nearby.voters)) return nearby;
  return survey(links, links.members.online(), peek);
}

function vouchedRoot({ newest, voters }: Survey, links: Links, isSalvage: boolean): Root {
  if (newest === undefined) {
    throw new LarderError(
      'unavailable',
      'No member that is online keeps this disk. Check that this is its ring and that its donors are online.',
    );
  }
  if (!isSalvage && !isMajority(newest.header, voters)) throw noMajority(newest.header, voters, links.members);
  return newest;
}

/** From here on, the previous writer can commit nothing. */
export async function takeEpoch(links: Links, seen: Survey, isSalvage: boolean): Promise<Survey & { newest: Root }> {
  const { header } = vouchedRoot(seen, links, isSalvage);
  links.epoch = seen.promised + 1;
  const granted = await survey(links, votersOf(header), (donor) => links.call(donor, calls.promise, {}));
  return { ...granted, newest: vouchedRoot({ ...granted, newest: granted.newest ?? seen.newest }, links, isSalvage) };
}

export interface Page {
  id: string;
  sealed: Uint8Array;
  changes: number;
  /** The donors known to have it. */
  holders: Set<string>;
}

export async function fetchPage(links: Links, id: string, donors: Iterable<string>): Promise<[Page, Change[]]> {
  for (const donor of donors) {
    const sealed = await links.get(donor, id, 0, MAX_BLOB_BYTES).catch(ignore);
    const plain = sealed && links.keys.openTable(pageContext(id), sealed);
    if (!sealed || !plain) continue;
    const changes = decodeChanges(plain);
    return [{ id, sealed: new Uint8Array(sealed), changes: changes.length, holders: new Set() }, changes];
  }
  throw new LarderError(
    'unavailable',
    "No donor that is online has an intact copy of the disk's sector table. Bring more of its donors online.",
  );
}
