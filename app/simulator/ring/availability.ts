import { LarderError } from '../../base/errors.ts';
import { firstIndexWhere } from '../../base/runs.ts';
import { logNormal, type Random } from '../random.ts';
import { badLine, linesOf, quoted, readUnpacked, textOf } from '../traces/files.ts';

const HOUR_SECONDS = 3600;

/** When one machine is on. The pattern repeats once its period has passed. */
export class Uptime {
  /** Seconds, rising: on, off, on, off. */
  readonly #switches: readonly number[];
  readonly #periodSeconds: number;

  constructor(switches: readonly number[], periodSeconds: number) {
    this.#switches = switches;
    this.#periodSeconds = periodSeconds;
  }

  isOnAt(seconds: number): boolean {
    const time = seconds % this.#periodSeconds;
    const switchesPast = firstIndexWhere(this.#switches.length, (at) => (this.#switches[at] ?? 0) > time);
    return switchesPast % 2 === 1;
  }

  get share(): number {
    return this.#switches.reduce((sum, time, index) => sum + (index % 2 === 0 ? -time : time), 0) / this.#periodSeconds;
  }
}

export const ALWAYS_ON = new Uptime([0, 1], 1);

/** The AVT format: on each line a machine's name, its number of sessions, and each one's start and end in seconds. */
export async function readAvailability(path: string): Promise<Uptime[]> {
  const machines: number[][] = [];
  for (const [index, line] of linesOf(textOf(await readUnpacked(path)) ?? '').entries()) {
    if (/^\s*(#|$)/.test(line)) continue;
    const refuse = (cause: string) => badLine(path, index + 1, cause, 'Write NAME SESSIONS START END START END...');
    const fields = line.trim().split(/\s+/).slice(1);
    const bad = fields.find((field) => !/^\d+(\.\d+)?$/.test(field));
    if (bad !== undefined) throw refuse(`${quoted(bad)} is not a number of seconds`);
    const [sessions, ...switches] = fields.map(Number);
    if (sessions === undefined) throw refuse('the number of sessions is missing');
    if (switches.length !== 2 * sessions) throw refuse(`${sessions} sessions have ${switches.length} times`);
    if (switches.some((time, at) => time < (switches[at - 1] ?? 0))) throw refuse('its times go backwards');
    machines.push(switches);
  }
  // A measurement takes a while to find its machines, so the replay begins once half have been seen.
  const firsts = machines.flatMap((switches) => switches.slice(0, 1)).sort((a, b) => a - b);
  const start = firsts[(firsts.length - 1) >> 1] ?? Infinity;
  const end = machines.reduce((latest, switches) => Math.max(latest, switches.at(-1) ?? 0), 0);
  if (end <= start) throw new LarderError('bad-list', `${path} has no sessions. Give an AVT text file.`);
  return machines.map(
    (switches) =>
      new Uptime(
        switches.map((time) => Math.max(0, time - start)),
        end - start,
      ),
  );
}

/** Generated, after FreeLoader's office: 65% of machines are on over 90% of the time, the rest for 50 to 90%. */
export function officeAvailability(random: Random, machines: number): Uptime[] {
  const periodSeconds = 840 * HOUR_SECONDS;
  return Array.from({ length: machines }, () => {
    const onShare = random() < 0.65 ? 0.95 + 0.05 * random() : 0.5 + 0.4 * random();
    const offSeconds = 8 * HOUR_SECONDS;
    const onSeconds = (offSeconds * onShare) / (1 - onShare);
    const switches: number[] = [];
    for (let time = -random() * (onSeconds + offSeconds); time < periodSeconds; ) {
      const end = time + logNormal(random, onSeconds, 0.5);
      switches.push(Math.max(0, time), Math.min(periodSeconds, Math.max(0, end)));
      time = end + logNormal(random, offSeconds, 0.5);
    }
    return new Uptime(switches, periodSeconds);
  });
}
