// `npm run bench [NAME...]` runs each named piece in a process of its own, then sets the figures beside their targets.
import { spawnSync } from 'node:child_process';
import { appendFileSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, totalmem } from 'node:os';
import { join, resolve } from 'node:path';
import { setImmediate as breathe } from 'node:timers/promises';
import { scratchFolder } from '../support/scratch.ts';
import { plotTargets } from './harness/plot.ts';
import { printTargets } from './harness/report.ts';

/** What runs when no name is given. Every other file in this folder runs by its name too. */
const DEFAULT_PIECES = [
  'warm-file',
  'warm-tree',
  'striping',
  'collective',
  'full-ring',
  'lost-donor',
  'cold-file',
  'cold-tree',
  'status',
  'gateway',
  'folder',
  'run',
  'commands',
  'memory',
  'catalog',
  'newcomer',
  'search',
  'disks',
  'governor',
  'resting',
  'prefix',
  'parity',
  'bulk-has',
  'limits',
];

const known = readdirSync(import.meta.dirname)
  .filter((file) => file.endsWith('.ts') && file !== 'bench.ts')
  .map((file) => file.slice(0, -'.ts'.length));
const names = process.argv.length > 2 ? process.argv.slice(2) : DEFAULT_PIECES;
const unknown = names.find((name) => !known.includes(name));
if (unknown) {
  console.error(`There is no benchmark "${unknown}". Choose from: ${known.join(', ')}.`);
  process.exit(2);
}

// Where it can, each piece gets a network of its own, with nothing but loopback.
const OWN_NETWORK = ['unshare', '--net', 'sh', '-c', 'ip link set lo up && exec "$@"', 'sh'];
const canIsolate = spawnSync(OWN_NETWORK[0], [...OWN_NETWORK.slice(1), 'true']).status === 0;
// Runs that name the same BENCH_OUT folder add up to one table and one plot.
const folder = resolve(process.env.BENCH_OUT ?? scratchFolder((remove) => process.on('exit', remove)));
const resultsFile = join(folder, 'results.jsonl');
mkdirSync(folder, { recursive: true });
appendFileSync(resultsFile, '');
// Ctrl-C reaches the running piece too. We outlive it, to clean up.
process.on('SIGINT', () => process.exit(130));

const hardware = `${availableParallelism()} cores of ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
console.log(`${hardware}, Node ${process.versions.node}`);
for (const name of names) {
  const script = join(import.meta.dirname, `${name}.ts`);
  const [program, ...args] = [...(canIsolate ? OWN_NETWORK : []), process.execPath, script];
  const { status } = spawnSync(program, args, {
    stdio: 'inherit',
    env: { ...process.env, BENCH_RESULTS: resultsFile },
  });
  await breathe();
  if (status === 0) continue;
  console.error(`The benchmark "${name}" failed.`);
  process.exitCode = 1;
}

const lines = readFileSync(resultsFile, 'utf8').split('\n').filter(Boolean);
const newest = new Map(lines.map((line) => JSON.parse(line)).map((result) => [result.what + result.runtime, result]));
if (newest.size > 0) printTargets([...newest.values()]);
if (process.env.BENCH_OUT) writeFileSync(join(folder, 'performance.svg'), plotTargets([...newest.values()]));
