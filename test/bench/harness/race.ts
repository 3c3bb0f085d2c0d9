import { execFileSync } from 'node:child_process';
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { run } from '../../support/agents.ts';
import { MiB, scratchFolder } from '../../support/scratch.ts';
import { ROUNDS } from './options.ts';
import { commandsCpuSeconds, cpuSeconds } from './processes.ts';
import { printTable } from './report.ts';

export const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];

export async function mustRun(command, options) {
  const result = await run(command, options);
  if (result.status !== 0) throw new Error(`${command.join(' ')} ended with ${result.status}: ${result.stderr}`);
  return result.stdout.trim();
}

export async function secondsOf(work) {
  const startedAt = performance.now();
  await work();
  return (performance.now() - startedAt) / 1000;
}

/**
 * Flushes what earlier runs wrote, brings the server's files into the page cache, and uses the memory that this run
 * will need. A virtual machine hands idle memory back to its host, and the first to use it again pays seconds a GiB.
 */
export function levelTheField(bytes, folder, servedFrom) {
  if (process.platform !== 'linux') return;
  execFileSync('sync');
  if (servedFrom) execFileSync('find', [servedFrom, '-type', 'f', '-exec', 'cat', '{}', '+'], { stdio: 'ignore' });
  // By writing a file, so that it is the very pages that the page cache will take next. The first pass pays for them.
  const filler = join(folder, 'filler');
  for (let pass = 0; pass < 2; pass++) {
    execFileSync('dd', ['if=/dev/zero', `of=${filler}`, 'bs=1M', `count=${Math.ceil(bytes / MiB)}`, 'status=none']);
    rmSync(filler);
  }
}

async function timeOnce(contender, input, folder) {
  const { copy, before, after, serving = () => [], receiving = () => [], copiesWritten = 1 } = contender;
  const output = join(folder, input.name);
  mkdirSync(folder);
  await before?.(output);
  levelTheField(Math.min(1.2 * copiesWritten * input.bytes, 3e9), folder, contender.servedFrom);
  const cpu = () => ({ server: cpuSeconds(serving()), client: cpuSeconds(receiving()) + commandsCpuSeconds() });
  const start = cpu();
  const seconds = await secondsOf(() => copy(output));
  const end = cpu();
  await after?.();
  input.check(output);
  rmSync(folder, { recursive: true });
  const serverCpu = end.server - start.server;
  return { seconds, serverCpu, cpu: serverCpu + end.client - start.client };
}

/**
 * Has the contenders copy `input` in turn, checks every copy, and gives each one's medians by its name.
 * A contender is `{ name, copy(output) }`. `before` and `after` are not timed; `serving` and `receiving` list its
 * daemons; `servedFrom` is its server's data; `rounds` is for one that is too slow to repeat as often as the others.
 */
export async function race(defer, title, input, contenders, rounds = ROUNDS) {
  const folder = join(scratchFolder(defer), 'output');
  const runs = new Map(contenders.filter(Boolean).map((contender) => [contender, []]));
  for (let round = 0; round < rounds; round++) {
    for (const [contender, times] of runs) {
      if (round >= (contender.rounds ?? rounds)) continue;
      times.push(await timeOnce(contender, input, folder));
      console.error(`${title}: ${contender.name} took ${times.at(-1).seconds.toFixed(2)} s`);
    }
  }
  const rows = [...runs].map(([{ name }, times]) => {
    const [seconds, cpu, serverCpu] = ['seconds', 'cpu', 'serverCpu'].map((key) =>
      median(times.map((run) => run[key])),
    );
    const spread = times.map((each) => each.seconds.toFixed(2)).join(' ');
    return { name, seconds, megabytesPerSecond: input.bytes / 1e6 / seconds, cpu, serverCpu, spread };
  });
  printTable(
    title,
    ['Contender', 'Seconds', 'MB/s', 'CPU seconds', "Server's CPU", 'Each run, seconds'],
    rows.map((row) => Object.values(row)),
  );
  const secondsEach = [...runs.values()].map((times) => times.map(({ seconds }) => seconds));
  return Object.fromEntries(rows.map((row, at) => [row.name, { ...row, rounds: secondsEach[at] }]));
}
