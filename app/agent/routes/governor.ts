import { setTimeout as sleep } from 'node:timers/promises';
import type { Status } from '../../api/views.ts';
import { serveVisits } from '../doctor/visits.ts';
import type { Parts } from '../parts.ts';
import { dataAtRisk } from './protection.ts';

/** Long enough for the ring to hear, so that the next read already goes around this donor. */
const ANNOUNCE_MS = 150;

export function serveGovernor(parts: Parts, status: () => Status): void {
  const { api, governor, reader, ring, donation, home, token } = parts;
  const announced = () => sleep(ANNOUNCE_MS).then(() => governor.view);
  const examine = async () => (await import('../doctor/doctor.ts')).examine(parts, dataAtRisk(parts));

  reader.events.on('began', () => governor.retrieving(1)).on('ended', () => governor.retrieving(-1));
  donation.events.on('changed', () => ring.network.node && ring.publishProfile());
  serveVisits(ring);

  api.serve('governor', () => ({ ...governor.view, samples: governor.traffic.samples(Date.now()) }));
  api.serve('throttle', (changes) => governor.throttle(changes).then(announced));
  api.serve('pause', ({ seconds }) => {
    governor.pause(seconds);
    return announced();
  });
  api.serve('resume', () => {
    governor.resume();
    return announced();
  });
  api.serve('power', ({ onBattery, woke }) => {
    if (onBattery !== undefined) governor.setOnBattery(onBattery);
    if (woke) governor.woke();
    return null;
  });
  api.serve('doctor', examine);
  api.serve('supportBundle', async () => {
    const { supportBundle } = await import('../system/bundle.ts');
    const Members = ring.members.all().map((peerId) => ({
      ...{ peerId, online: ring.presence.isOnline(peerId) },
      ...ring.members.profileOf(peerId),
    }));
    return supportBundle(home, await examine(), { Status: status(), Governor: governor.view, Members }, [token]);
  });
}
