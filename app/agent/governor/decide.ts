import type { Hold, Limits, Rates } from '../../api/governor.ts';
import { formatSize } from '../../base/sizes.ts';
import type { Pressure } from './pressure.ts';
import { scheduledAt } from './schedule.ts';

/**
 * What a donor may still move, in bytes a second. None is zero, so that no read stalls.
 * A chunk takes a spinning disk some 17 ms, so two a second take 3.5% of its time.
 */
const TRICKLE = { cpuPerCore: 3e6, disk: 2e6, paused: 1e6 };

export interface Circumstances {
  limits: Omit<Limits, 'freeSpaceFloorBytes'>;
  /** The user's pause; null for one with no end. */
  pause: { until: number | null } | undefined;
  onBattery: boolean;
  pressure: Pressure;
  cores: number;
  isRetrieving: boolean;
  /** Whether each of the owner's limits is holding traffic back. */
  atLimit: Record<keyof Rates, boolean>;
  /** What the donation itself has to report. */
  storeHolds: Hold[];
}

export interface Decision {
  paused: boolean;
  pausedByUser: boolean;
  limits: Rates;
  /** On what is done for others. */
  backOff: Rates;
  holds: Hold[];
}

/** All that the governor does follows from this. */
export function decide(circumstances: Circumstances, now: Date): Decision {
  const { limits: chosen, pause, onBattery, pressure, cores, isRetrieving, atLimit, storeHolds } = circumstances;
  const { up, down, pausedBy } = scheduledAt(chosen, now);
  const holds: Hold[] = [];
  const hold = (cause: Hold['cause'], text: string) => holds.push({ cause, text });

  const pausedByUser = pause !== undefined && (pause.until === null || pause.until > now.getTime());
  if (pausedByUser) hold('paused', `You paused donating${pause.until ? ` until ${timeOf(pause.until, now)}` : ''}.`);
  if (pausedBy) hold('schedule', `Your schedule pauses donating until ${pausedBy.to}.`);
  if (onBattery && chosen.pauseOnBattery) hold('battery', 'Donating is paused while this machine is on battery.');
  const paused = holds.length > 0;
  holds.push(...storeHolds);

  const trickles = paused ? [TRICKLE.paused] : [];
  if (chosen.yieldToOwner && pressure.cpu) {
    trickles.push(TRICKLE.cpuPerCore * cores);
    if (!pressure.isBrief) hold('cpu', 'Donating is slowed while your own work keeps the processor busy.');
  }
  if (chosen.yieldToOwner && pressure.disk) {
    trickles.push(TRICKLE.disk);
    if (!pressure.isBrief) hold('disk', 'Donating is slowed while your own work keeps the disk busy.');
  }
  const trickle = trickles.length > 0 ? Math.min(...trickles) : null;

  const whose = (rate: number, usual: number | null) => (rate === usual ? 'limit' : 'scheduled limit');
  if (up && atLimit.up) hold('limit', `Uploads are at your ${whose(up, chosen.up)} of ${formatSize(up)}/s.`);
  if (down && atLimit.down)
    hold('limit', `Downloads are at your ${whose(down, chosen.down)} of ${formatSize(down)}/s.`);
  if (isRetrieving && down && atLimit.down) hold('own-retrieval', 'Your own retrieval goes before donating.');

  // What comes in during the owner's retrieval may be chunks that it is waiting for.
  const backOff = { up: trickle, down: isRetrieving ? null : trickle };
  return { paused, pausedByUser, limits: { up, down }, backOff, holds };
}

function timeOf(time: number, now: Date): string {
  const then = new Date(time);
  const clock = then.toTimeString().slice(0, 5);
  return then.toDateString() === now.toDateString() ? clock : `${clock} on ${then.toDateString().slice(0, 10)}`;
}
