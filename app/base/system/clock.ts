import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import type { Clock } from '../../../p2p/ports.ts';

export const systemClock: Clock = {
  now: () => Date.now(),
  monotonic: () => performance.now(),
  busyMs: () => performance.eventLoopUtilization().active,
  setTimeout: (work, delayMs) => setTimeout(work, delayMs),
  setInterval: (work, periodMs) => setInterval(work, periodMs),
  clear: (timer) => clearTimeout(timer as NodeJS.Timeout | undefined),
  sleep: (delayMs, options) => sleep(delayMs, undefined, options),
  breathe: () => setImmediate(),
  timeout: (delayMs) => AbortSignal.timeout(delayMs),
};
