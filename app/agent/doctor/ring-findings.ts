// Puts what the visits to members showed into words.
import type { Membership } from '../../../p2p/members/membership.ts';
import { otherProtocolText } from '../../../p2p/members/protocol-version.ts';
import type { Ring } from '../../../p2p/ring.ts';
import type { Finding } from '../../api/governor.ts';
import { textView } from '../../api/remedies.ts';
import { remedy, say } from '../../base/remedies.ts';
import { formatDuration } from '../../base/sizes.ts';
import { VERSION } from '../../base/version.ts';
import { listed } from '../../base/wording.ts';
import { LOCAL_NETWORK_ADVICE } from '../../services/members/local-network.ts';
import type { Visit } from './visits.ts';

const TOLERATED_SKEW_MS = 60_000;
/** Fewer operations are not worth a checkpoint. */
const LONG_LOG = 1000;
/** No release of Larder is older. */
const EARLIEST_TIME = Date.UTC(2025, 0);

type Reached = Extract<Visit, { isReached: true }>;

const reachedOf = (visits: Visit[]) => visits.filter((visit): visit is Reached => visit.isReached);
const namesOf = (visits: Visit[]) => visits.map(({ name }) => name).join(', ');

export function memberFindings(visits: Visit[], platform = process.platform): Finding[] {
  const name = 'Members';
  if (visits.length === 0)
    return [{ name, state: 'ok', ...textView(say`This machine is on its own. ${remedy.invite}.`) }];
  const reached = reachedOf(visits);
  const state = reached.length === 0 ? 'problem' : 'warning';
  const findings = visits.flatMap((visit): Finding[] => {
    if (!visit.isReached) return [{ name, state, text: `${visit.name} is unreachable: ${whyUnreached(visit)}` }];
    if (visit.version === VERSION) return [];
    const text = `${visit.name} runs Larder ${visit.version}, and this machine ${VERSION}. Upgrade the older one.`;
    return [{ name, state: 'warning', text }];
  });
  const text = `${reached.length} of ${visits.length} other members answered.`;
  if (reached.length === 0)
    return platform === 'darwin' ? [{ name, state, text: LOCAL_NETWORK_ADVICE }, ...findings] : findings;
  return [{ name, state: reached.length === visits.length ? 'ok' : 'warning', text }, ...findings];
}

/** Being relayed is no fault, but it explains a slow read, and says which machine must stay on. */
export function relayFindings(visits: Visit[], ring: Pick<Ring, 'members' | 'peerId' | 'reach'>): Finding[] {
  const { members, reach, peerId: self } = ring;
  const nameOf = (peerId: string) => members.profileOf(peerId).name;
  const relayed = reachedOf(visits).filter(({ relay }) => relay !== undefined);
  const own = [...Map.groupBy(relayed, ({ relay }) => relay)].map(
    ([relay, each]) =>
      `This machine reaches ${namesOf(each)} through ${relay}, since neither end can dial the other. A direct path is tried again twice a minute.`,
  );
  const uses = members
    .all()
    .filter((peerId) => peerId !== self)
    .flatMap((peerId) => reach.relaysOf(peerId).map((relay) => ({ peerId, relay })));
  const untold = uses.filter(
    ({ peerId, relay }) => !relayed.some((visit) => visit.name === nameOf(peerId) && visit.relay === nameOf(relay)),
  );
  const others = [...Map.groupBy(untold, ({ relay }) => relay)].map(
    ([relay, each]) =>
      `${relay === self ? 'This machine' : nameOf(relay)} relays for ${each.map(({ peerId }) => nameOf(peerId)).join(', ')}.`,
  );
  return [...own, ...others].map((text) => ({ name: 'Relay', state: 'ok', text }));
}

/** What keeps this member apart from others although the network is sound. */
export function standingFindings(members: Membership): Finding[] {
  const texts = [...members.otherProtocols]
    .filter(([peerId]) => members.has(peerId))
    .map(([peerId, protocol]) => otherProtocolText(members.profileOf(peerId).name, protocol));
  if (members.wasRemoved)
    texts.push('A colleague removed this machine from the ring. To come back, ask for a new invitation.');
  return texts.map((text) => ({ name: 'Members', state: 'problem', text }));
}

/** A checkpoint takes more than half of the members at once, and a release that knows of checkpoints on all. */
export function compactionFindings({
  members,
  presence,
  records,
}: Pick<Ring, 'members' | 'presence' | 'records'>): Finding[] {
  if (!records.excerpts.logExceeds(LONG_LOG)) return [];
  const voters = members.voters();
  const away = voters.filter((each) => !presence.isOnline(each));
  const outdated = away.filter((each) => members.hasProfileOf(each) && !members.profileOf(each).takesCheckpoints);
  const named = (peers: string[]) => listed(peers.map((each) => members.profileOf(each).name));
  const causes: string[] = [];
  if (2 * away.length >= voters.length) causes.push(`while half of the members or more are offline: ${named(away)}`);
  if (outdated.length > 0) causes.push(`until Larder is upgraded on ${named(outdated)}`);
  return causes.map((cause) => ({
    name: 'Catalog',
    state: 'ok',
    ...textView(say`Its log is not compacted ${cause}. For any that are gone for good, ${remedy.removeMember}.`),
  }));
}

export function twinFindings({ twin, members, peerId }: Pick<Ring, 'twin' | 'members' | 'peerId'>): Finding[] {
  if (twin === undefined || !members.has(twin)) return [];
  const [theirs, ours] = [twin, peerId].map((each) => members.profileOf(each).name);
  const text = `This machine and ${theirs} had copies of one directory, so this one took a new id. What was added or pinned before the copy is the other's to change.`;
  if (theirs !== ours) return [{ name: 'Members', state: 'ok', text }];
  return [{ name: 'Members', state: 'warning', text: `${text} Both have the same name: rename one.` }];
}

function whyUnreached({ tried: all, lastRelay }: Extract<Visit, { isReached: false }>): string {
  // Its addresses are of another network, so what answers at them here is some other machine.
  if (lastRelay) {
    const { name, isOnline, isRelaying } = lastRelay;
    const cause = `this machine cannot dial it, and last reached it through the relay ${name}`;
    if (!isOnline) return `${cause}, which is offline. Start Larder on ${name}.`;
    if (!isRelaying) return `${cause}, which has stopped relaying. Turn relaying on there.`;
    return `${cause}, which cannot reach it now. It is off or asleep, or its Larder is stopped.`;
  }
  const tried = all.filter(({ isOwn }) => !isOwn);
  const [open, closed] = ['open', 'closed'].map((wanted) => tried.find(({ answer }) => answer === wanted)?.address);
  if (open) return `${open} takes connections, but its Larder does not answer. It may be frozen; restart it there.`;
  if (closed) return `its machine is on, but nothing listens at ${closed}. Start Larder there.`;
  if (all[0] && tried.length === 0)
    return `its address, ${all[0].address}, leads to this machine. If it runs here, start it. If it is on another network, it takes a relay: a member that both can dial must be on, with relaying turned on.`;
  if (tried.length === 0) return 'no address is known for it. It will call when it next starts.';
  const addresses = tried.map(({ address }) => address).join(' or ');
  return `nothing answers at ${addresses}. It is off or asleep, or a firewall blocks that TCP port and no member relays to it.`;
}

export function portFindings(
  visits: Visit[],
  own: { ports: number[]; isLoopback: boolean; isSharing: boolean },
): Finding[] {
  const name = 'Ports';
  const reached = reachedOf(visits);
  const findings: Finding[] = [];
  const shutOut = reached.filter(({ closedToIt }) => closedToIt.length > 0);
  if (shutOut.length > 0) {
    const ports = [...new Set(shutOut.flatMap(({ closedToIt }) => closedToIt))].join(' and ');
    const text = `${namesOf(shutOut)} cannot connect to this machine's TCP port ${ports}. Allow it in the firewall here, or choose ports that are open with "larder agent --listen".`;
    findings.push({ name, state: shutOut.length === reached.length ? 'problem' : 'warning', text });
  }
  for (const visit of reached.filter(({ bulk }) => bulk.answer !== 'open')) {
    if (visit.isBehindNat) {
      const text = `${visit.name} is behind NAT, so this machine cannot dial it, and some data takes a slower way. No firewall rule there would change that.`;
      findings.push({ name, state: 'ok', text });
      continue;
    }
    const text = visit.relay
      ? `Data to and from ${visit.name} takes a slower way through ${visit.relay}. Allow both of Larder's TCP ports in the firewall of ${visit.relay}.`
      : `TCP port ${visit.bulk.port} of ${visit.name} is blocked, so its data takes a slower way. Allow it in the firewall there.`;
    findings.push({ name, state: 'warning', text });
  }
  if (findings.length > 0) return findings;
  const listening = `Listening on TCP ports ${own.ports.join(' and ')}`;
  const text = !own.isSharing
    ? `${listening}, for this machine only until you invite or join.`
    : own.isLoopback
      ? `${listening}, on loopback only. For other machines, start with "larder agent --listen 0.0.0.0".`
      : `${listening}${reached.length > 0 ? ', and no member finds them blocked' : '; no member is there to try them'}.`;
  return [{ name, state: 'ok', text }];
}

export function clockFindings(visits: Visit[], now: number): Finding[] {
  const name = 'Clock';
  const advice = 'Invitations, logins and schedules depend on it: turn on network time';
  if (now < EARLIEST_TIME) {
    return [
      { name, state: 'problem', text: `This machine thinks that it is ${new Date(now).getFullYear()}. ${advice}.` },
    ];
  }
  const reached = reachedOf(visits);
  const off = reached.filter(({ aheadMs }) => Math.abs(aheadMs) > TOLERATED_SKEW_MS);
  if (off.length === 0) {
    return [
      {
        name,
        state: 'ok',
        text: reached.length > 0 ? "It agrees with the members' clocks." : 'No member to compare with.',
      },
    ];
  }
  const where = off.length < reached.length ? 'there' : reached.length > 1 ? 'here' : 'on both machines';
  return off.map(({ name: member, aheadMs }) => ({
    name,
    state: 'warning',
    text: `The clock of ${member} is ${formatDuration(Math.abs(aheadMs) / 1000)} ${aheadMs > 0 ? 'ahead of' : 'behind'} this one. ${advice} ${where}.`,
  }));
}
