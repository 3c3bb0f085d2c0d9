import { writeFile } from 'node:fs/promises';
import { basename } from 'node:path';
import type { DatasetClass } from '../base/classes.ts';
import { LarderError, messageOf } from '../base/errors.ts';
import { formatSize, parseSize } from '../base/sizes.ts';
import type { TraceFormat } from './names.ts';
import { parseCapacities, parseNumber, parsePolicies, parseRate } from './options.ts';
import { seededRandom, shuffled } from './random.ts';
import { DEFAULT_ARCHIVE, replay, type SimulatedPolicy, STANDARD_SHARES, type Totals } from './replay.ts';
import { plotRuns } from './report/plot.ts';
import { runOf, tableOfRuns } from './report/runs.ts';
import { renderTable } from './report/table.ts';
import { officeAvailability, readAvailability } from './ring/availability.ts';
import {
  donatedBytesOf,
  donorsOf,
  MOST_DONORS,
  type RingDescription,
  readRingDescription,
  ringDescription,
  setupOf,
} from './ring/description.ts';
import { replayRing } from './ring/replay-ring.ts';
import { readTrace } from './traces/read-trace.ts';
import { footprintOf, type Trace } from './traces/trace.ts';

/** The flags of `larder sim`, as typed. */
export interface SimulateOptions {
  trace?: string;
  policy?: string;
  capacity?: string;
  format?: TraceFormat;
  objectSize?: string;
  archiveRate?: string;
  archiveLatency?: string;
  donors?: string;
  ring?: string;
  class?: DatasetClass;
  availability?: string;
  seed?: string;
  plot?: string;
}

type Replayer = (trace: Trace, policy: SimulatedPolicy, capacityBytes: number) => Totals;

export async function simulate(options: SimulateOptions): Promise<{ json: unknown; text: string }> {
  const path = options.trace;
  if (path === undefined) throw new LarderError('usage', 'There is no trace to replay. Name one with --trace FILE.');
  const policies = parsePolicies(options.policy ?? 'default,lru,belady');
  const ring = await ringOf(options);
  const replayer = ring === undefined ? oneCache(options) : await wholeRing(ring, options);
  const trace = await readTrace(path, { format: options.format, objectBytes: parseSize(options.objectSize ?? '1') });
  const footprint = footprintOf(trace);
  const usualSizes = ring && options.ring ? [donatedBytesOf(ring)] : STANDARD_SHARES.map((part) => `${100 * part}%`);
  const runs = parseCapacities(options.capacity ?? usualSizes.join(', '), footprint).flatMap((capacityBytes) =>
    policies.map((policy) => runOf(policy, capacityBytes, replayer(trace, policy, capacityBytes))),
  );
  const title =
    `${path === '-' ? 'Standard input' : basename(path)}: ${trace.length} requests for ${formatSize(footprint)} of ` +
    `distinct data, on ${ring === undefined ? 'one cache' : `a ring of ${donorsOf(ring).length}`}`;
  if (options.plot !== undefined) await savePlot(options.plot, plotRuns(title, runs));
  return { json: { ...(runs.length === 1 ? runs[0] : {}), runs }, text: renderTable(tableOfRuns(title, runs)) };
}

function archiveOf({ archiveRate, archiveLatency }: SimulateOptions, usual = DEFAULT_ARCHIVE) {
  return {
    latencySeconds: parseNumber('--archive-latency', archiveLatency ?? String(usual.latencySeconds), 0, 1e6),
    bytesPerSecond: archiveRate === undefined ? usual.bytesPerSecond : parseRate(archiveRate),
  };
}

function oneCache(options: SimulateOptions): Replayer {
  if (options.availability !== undefined || options.class !== undefined) {
    throw new LarderError('usage', '--availability and --class are about a ring. Add --donors COUNT or --ring FILE.');
  }
  const archive = (options.archiveRate ?? options.archiveLatency) === undefined ? undefined : archiveOf(options);
  return (trace, policy, capacityBytes) => replay(trace, { policy, capacityBytes, archive });
}

async function ringOf(options: SimulateOptions): Promise<RingDescription | undefined> {
  let ring: RingDescription;
  if (options.donors !== undefined) {
    if (options.ring !== undefined)
      throw new LarderError('usage', '--donors and --ring both describe a ring. Give one.');
    const count = Math.round(parseNumber('--donors', options.donors, 1, MOST_DONORS));
    ring = ringDescription.parse({ donors: [{ count, donation: 1 }] });
  } else if (options.ring !== undefined) ring = await readRingDescription(options.ring);
  else return undefined;
  const archive = archiveOf(options, { latencySeconds: ring.archiveLatencySeconds, bytesPerSecond: ring.archiveRate });
  const [archiveLatencySeconds, archiveRate] = [archive.latencySeconds, archive.bytesPerSecond];
  return { ...ring, class: options.class ?? ring.class, archiveLatencySeconds, archiveRate };
}

async function wholeRing(ring: RingDescription, { availability, seed = '1' }: SimulateOptions): Promise<Replayer> {
  const [random, donors] = [seededRandom(parseNumber('--seed', seed, 0, 2 ** 32)), donorsOf(ring).length];
  let uptimes = availability === 'office' ? officeAvailability(random, donors) : [];
  if (availability !== undefined && availability !== 'office') {
    uptimes = shuffled(random, await readAvailability(availability));
    if (uptimes.length < donors) {
      const cause = `${availability} describes ${uptimes.length} machines and the ring has ${donors}.`;
      throw new LarderError('bad-list', `${cause} Add lines, or simulate fewer donors.`);
    }
  }
  return (trace, policy, capacityBytes) => replayRing(trace, setupOf(ring, capacityBytes, uptimes), policy);
}

async function savePlot(path: string, svg: string): Promise<void> {
  if (!/\.svg$/i.test(path))
    throw new LarderError('usage', `The plot is an SVG file, not ${path}. End its name in .svg.`);
  await writeFile(path, svg).catch((error) => {
    throw new LarderError('disk', `Cannot write ${path}: ${messageOf(error)}. Choose another place for the plot.`);
  });
}
