// Times a job of the owner's beside a donor. A virtual disk's speed drifts within seconds, so rounds are short, and
// each lies between two runs with the donor frozen. How far those two differ shows what the machine alone does.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ON_NODE } from './options.ts';
import { piece } from './piece.ts';
import { cpuSeconds } from './processes.ts';
import { median, mustRun } from './race.ts';
import { printRows, target } from './report.ts';
import { donorAndReader, onCore, rateOf, rounded, secondsUntil, whileReading } from './serving.ts';

/** The time that the governor takes to notice is part of this, so a longer job is slowed less. */
const JOB_SECONDS = 3;

const SPIN = `let count = 0; const end = Date.now() + ${1000 * JOB_SECONDS};
  while (Date.now() < end) { for (let step = 0, x = 1; step < 1e5; step++) x = Math.imul(x, 48271) ^ step; count++; }
  console.log(count)`;
const UNCACHE = `import os, sys
for path in sys.argv[1:]: os.posix_fadvise(os.open(path, os.O_RDONLY), 0, 0, os.POSIX_FADV_DONTNEED)`;

async function fio(donor, options) {
  const file = ['--name=job', '--size=256m', `--filename=${join(donor.folder, 'job')}`, '--output-format=json'];
  return JSON.parse(await mustRun([...onCore(0), 'fio', ...file, ...options.split(' ')])).jobs[0];
}

export const CPU_JOB = {
  name: 'CPU-bound job',
  rounds: 5,
  speed: async () => Number(await mustRun([...onCore(0), process.execPath, '-e', SPIN])),
};

export const DISK_JOB = {
  name: 'Disk-bound job',
  rounds: 11,
  async prepare(donor) {
    await fio(donor, '--rw=write --bs=1m --direct=1');
    await mustRun(['sync', '-f', donor.folder]);
  },
  beforeEachPass: (donor) => mustRun(['python3', '-c', UNCACHE, ...donor.chunkFiles()]),
  speed: async (donor) =>
    (await fio(donor, `--rw=randread --bs=64k --direct=1 --time_based --runtime=${JOB_SECONDS}`)).read.bw,
};

async function speedAlone(job, donor) {
  process.kill(donor.pid, 'SIGSTOP');
  return job.speed(donor).finally(() => process.kill(donor.pid, 'SIGCONT'));
}

/** The job starts on the donor's core while the donor is serving flat out. */
async function besideDonor(job, { donor, reader }, isGoverned) {
  await donor.call('throttle', { yieldToOwner: isGoverned, lowPriority: isGoverned });
  const work = async () => {
    await sleep(500);
    await secondsUntil(async () => (await rateOf(donor, 'wchar', 0.25)) > 20e6);
    const flatOut = await rateOf(donor, 'wchar', 0.5);
    const cpuBefore = cpuSeconds([donor.pid]);
    const [speed, meanwhile] = await Promise.all([job.speed(donor), rateOf(donor, 'wchar', JOB_SECONDS)]);
    const percentOfCore = (100 * (cpuSeconds([donor.pid]) - cpuBefore)) / JOB_SECONDS;
    const { holds } = await donor.call('status');
    const secondsToRecover = await secondsUntil(async () => (await rateOf(donor, 'wchar', 0.25)) > 0.7 * flatOut);
    return { speed, flatOut, meanwhile, percentOfCore, secondsToRecover, causes: holds.map(({ cause }) => cause) };
  };
  return whileReading(reader, 'data', work, async () => job.beforeEachPass?.(donor));
}

async function measure(defer, job) {
  const agents = await donorAndReader(defer);
  await job.prepare?.(agents.donor);
  const count = Number(process.env.BENCH_ROUNDS ?? job.rounds);
  const rounds = [];
  let before = await speedAlone(job, agents.donor);
  // Rounds without the governor come last, and are fewer: they show only that there is something to govern.
  for (const isGoverned of [...Array(count).fill(true), ...Array(Math.ceil(count / 5)).fill(false)]) {
    const round = await besideDonor(job, agents, isGoverned);
    const after = await speedAlone(job, agents.donor);
    const [slowed, drift] = [round.speed / ((before + after) / 2), after / before].map((ratio) => 100 * (1 - ratio));
    rounds.push({ ...round, isGoverned, slowed, drift });
    before = after;
  }
  return rounds;
}

export async function reportYielding(job) {
  const rounds = await piece((defer) => measure(defer, job));
  const [on, off] = [true, false].map((wanted) => rounds.filter(({ isGoverned }) => isGoverned === wanted));
  const all = (some, key) => some.map((round) => round[key]);
  const row = (Donor, some, key = 'slowed') => {
    const ofDonor = (other, unit = 1) => (key === 'slowed' ? median(all(some, other)) / unit : undefined);
    return {
      Donor,
      'Slowed, %': rounded(median(all(some, key))),
      'Each round': all(some, key).map(Math.round).join(' '),
      'MB/s before': ofDonor('flatOut', 1e6),
      'MB/s meanwhile': ofDonor('meanwhile', 1e6),
      '% of a core': ofDonor('percentOfCore'),
      'Held for': [...new Set(key === 'slowed' ? all(some, 'causes').flat() : [])].join(' '),
      'Back in, s': ofDonor('secondsToRecover'),
    };
  };
  printRows(job.name, [row('Governed', on), row('Not governed', off), row('None, twice', rounds, 'drift')]);
  const [slowed, back] = [all(on, 'slowed'), all(on, 'secondsToRecover')];
  target(`${job.name}: slowed, %`, { atMost: 5 }, ON_NODE, Math.max(0, median(slowed)), slowed);
  target(`${job.name}: serving is back, seconds`, { atMost: 10 }, ON_NODE, median(back), back);
}
