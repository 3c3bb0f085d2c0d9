// Whom an invitation names, and how a newcomer finds one of them.

import { CodedError, RingError } from '../errors.ts';
import type { Network } from '../network/network.ts';
import type { Clock } from '../ports.ts';
import type { Door } from './door.ts';
import type { Contact, Invitation } from './invitation.ts';
import type { Membership } from './membership.ts';
import type { Presence } from './presence.ts';

const OTHER_CONTACTS = 3;
const MDNS_WAIT_MS = 2000;

/** Those likeliest to answer when the issuer is away: donors first, and then the most recently seen. */
export function otherContacts(issuer: string, members: Membership, presence: Presence): Contact[] {
  const isDonor = (peerId: string) => Math.sign(members.profileOf(peerId).donatedBytes);
  const seenAt = (peerId: string) => presence.lastSeenAt(peerId) ?? 0;
  return members
    .all()
    .filter((peerId) => peerId !== issuer)
    .sort((a, b) => isDonor(b) - isDonor(a) || seenAt(b) - seenAt(a))
    .slice(0, OTHER_CONTACTS)
    .map((peerId) => ({ peerId, addresses: members.profileOf(peerId).addresses.slice(0, 2) }));
}

export function noteContacts(network: Network, { contacts }: Invitation): void {
  for (const { peerId, addresses } of contacts) network.discovered.set(peerId, addresses);
}

const isRefusal = (error: unknown) => error instanceof CodedError && error.code !== 'unreachable';

/** At the first of its contacts to answer, or failing those at a member that mDNS has found. */
export async function redeem(
  invitation: Invitation,
  { clock, network, door, useMdns }: { clock: Clock; network: Network; door: Door; useMdns: boolean },
): ReturnType<Door['redeemAt']> {
  const { contacts } = invitation;
  const redeemAtAny = async (peers: string[]) => {
    const reached = await Promise.any(peers.map((peerId) => network.connect(peerId).then(() => peerId)));
    return door.redeemAt(reached, invitation);
  };
  const tryContacts = () => redeemAtAny(contacts.map(({ peerId }) => peerId));
  noteContacts(network, invitation);
  try {
    // When a whole lab joins at once, its inviter may be too busy for a moment.
    const patiently = tryContacts().catch((error) => (isRefusal(error) ? Promise.reject(error) : tryContacts()));
    return await patiently.catch(async (error) => {
      if (!(error instanceof AggregateError) || !useMdns) throw error;
      await clock.sleep(MDNS_WAIT_MS);
      return redeemAtAny([...network.discovered.keys()]);
    });
  } catch (cause) {
    if (isRefusal(cause)) throw cause;
    const tried = contacts.flatMap(({ addresses }) => addresses).join(', ');
    const advice = 'Check that Larder is running there, and that no firewall is in the way.';
    throw new RingError('unreachable', `No member of the ring answered at ${tried}. ${advice}`, { cause });
  }
}
