import { lstatSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { systemClock } from '../../app/base/system/clock.ts';
import { atMost } from '../../p2p/async.ts';

const HANG_MS = 150_000;
export const SETTLE_LIMIT_MS = 30_000;

/**
 * `invariant` is one of:
 * - `wrong-byte`: a read gave bytes that are not one state of its file, or a version meant two contents.
 * - `failed-read`: a read failed on an unharmed member, with the archive up or enough donors left.
 * - `loss`: added data or a flushed write is gone.
 * - `overrun`: a store takes more disk than its donation, or wrote where its drive is missing.
 * - `divergence`: after the faults have ended, members do not all see each other and the same catalog.
 * - `failed-work`: added data has not regained its copies, or other work failed with no fault on.
 * - `hang`, `crash`: a step did not end, or an agent ended unasked.
 */
export class Violation extends Error {
  constructor(invariant, message) {
    super(message);
    this.invariant = invariant;
  }
}

export async function withoutHanging(work) {
  const outcome = await atMost(systemClock, HANG_MS, Promise.all([work]));
  if (outcome === undefined) throw new Violation('hang', `No end after ${HANG_MS / 1000} s`);
  return outcome[0];
}

function diskUseOf(folder) {
  try {
    const paths = ['', ...readdirSync(folder, { recursive: true })].map((path) => join(folder, path));
    return paths.reduce((total, path) => total + 512 * (lstatSync(path, { throwIfNoEntry: false })?.blocks ?? 0), 0);
  } catch {
    return 0;
  }
}

/** A walk can count both an evicted chunk and the one that took its place, so an excess is counted again at rest. */
export async function checkDonation(member) {
  if (diskUseOf(member.storeDir) <= member.mostBytes) return;
  member.signal('SIGSTOP');
  await sleep(50);
  const [used, most] = [diskUseOf(member.storeDir), member.mostBytes];
  member.signal('SIGCONT');
  if (used > most) throw new Violation('overrun', `Uses ${used} bytes of a donation of ${most}`);
}

export function resourcesOf({ pid }) {
  const residentBytes = 1024 * Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]);
  return { residentBytes, openFiles: readdirSync(`/proc/${pid}/fd`).length };
}
