import type { Parts } from '../parts.ts';

/** Long enough for the ring to hear, so that the next read already goes around this donor. */
const ANNOUNCE_MS = 150;

export function serveGovernor({ api, clock, governor }: Parts): void {
  const announced = () => clock.sleep(ANNOUNCE_MS).then(() => governor.view);

  api.serve('governor', () => ({ ...governor.view, samples: governor.traffic.samples(clock.now()) }));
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
}
