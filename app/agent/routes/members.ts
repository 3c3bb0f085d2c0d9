import { positionOf } from '../../../p2p/dht/key-space.ts';
import { otherProtocolText } from '../../../p2p/members/protocol-version.ts';
import type { Member, Status } from '../../api/views.ts';
import type { Parts } from '../parts.ts';

const WEEK_SECONDS = 7 * 24 * 3600;

export function serveMembers({ api, ring, reliability, settings, handOver, disks }: Parts, status: () => Status): void {
  const memberOf = (peerId: string): Member => {
    const { name, donatedBytes } = ring.members.profileOf(peerId);
    const protocol = ring.members.otherProtocols.get(peerId);
    return {
      peerId,
      name,
      self: peerId === ring.peerId,
      online: ring.presence.isOnline(peerId),
      paused: ring.presence.detailsOf(peerId).paused === true,
      incompatibility: protocol === undefined ? undefined : otherProtocolText(name, protocol),
      lastSeenAt: ring.presence.lastSeenAt(peerId) ?? null,
      position: positionOf(peerId),
      availability: reliability.availabilityOf(peerId),
      tier: reliability.tierOf(peerId),
      donatedBytes,
      usedBytes: Number(ring.presence.detailsOf(peerId).usedBytes) || 0,
    };
  };

  api.serve('members', () =>
    ring
      .expected()
      .map(memberOf)
      .sort((a, b) => +b.self - +a.self || +b.online - +a.online || a.name.localeCompare(b.name)),
  );
  api.serve('rename', ({ name }) => {
    settings.update({ memberName: name });
    ring.publishProfile();
    return status();
  });
  api.serve('invite', async ({ validSeconds = WEEK_SECONDS }) => {
    const expiresAt = Date.now() + validSeconds * 1000;
    return { code: await ring.invite(expiresAt), expiresAt };
  });
  api.serve('join', async ({ code }) => {
    await ring.join(code);
    await ring.announce();
    return status();
  });
  api.serve('leave', async ({ handOver: handsOverCache }, signal) => {
    if (ring.isSharing) await disks.beforeLeaving(signal);
    const job = { keepBytes: 0, isLeaving: true, handsOverCache, signal };
    await (ring.members.all().length > 1 ? handOver.before(job, () => ring.leave()) : ring.leave());
    return status();
  });
}
