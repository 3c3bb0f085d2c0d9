// Rings of 5 and of 50 real agents: joining, looking up, and recovering from the loss of a fifth of the members.
import { rmSync } from 'node:fs';
import { until, untilOnline } from '../support/agents.ts';
import { MiB, seededBytes } from '../support/scratch.ts';
import { SIZES, startCrowd } from './harness/crowd.ts';
import { piece } from './harness/piece.ts';
import { residentMegabytes } from './harness/processes.ts';
import { median, secondsOf } from './harness/race.ts';
import { printTable } from './harness/report.ts';

const REPAIR_LIMIT_MS = 180_000;

async function millisecondsOfEach(items, work) {
  const times = [];
  for (const item of items) times.push(1000 * (await secondsOf(() => work(item))));
  return times;
}

async function checkedGet(agent, name) {
  const result = await agent.get(name);
  if (!result.content.equals(seededBytes(10 * MiB, name))) throw new Error(`${name} arrived wrong`);
  rmSync(result.path);
}

async function measure(defer, size) {
  const { agents, newcomer, code, names } = await startCrowd(defer, size);
  const everyone = [...agents, newcomer];
  const joined = await secondsOf(() => newcomer.call('join', { code }));
  const seen = joined + (await secondsOf(() => untilOnline(everyone)));
  const [first, ...later] = await millisecondsOfEach([...names, ...names], (ref) => newcomer.call('has', { ref }));
  const reads = await millisecondsOfEach(names.slice(0, 3), (name) => checkedGet(newcomer, name));

  await newcomer.call('upkeep', { repairDelaySeconds: 0 });
  const [lost, left] = [agents.slice(0, size / 5), everyone.slice(size / 5)];
  await Promise.all(lost.map((agent) => agent.kill()));
  const lostAt = performance.now();
  const sinceLoss = () => (performance.now() - lostAt) / 1000;
  const noticed = untilOnline(left).then(sinceLoss, () => Number.NaN);
  for (const name of names) await checkedGet(left[0], name);
  const readable = sinceLoss();
  for (const ref of names) {
    await until(
      async () => (await left[0].call('protection', { ref })).isMet,
      `${ref} to be repaired`,
      REPAIR_LIMIT_MS,
    );
  }
  const repaired = sinceLoss();
  const [noticedAfter, megabytes] = [await noticed, median(left.map(({ pid }) => residentMegabytes(pid)))];
  for (const agent of lost) await agent.start();
  const whole = await secondsOf(() => untilOnline(everyone));
  return {
    '`join` returns, seconds': joined,
    'Every member sees the newcomer, seconds': seen,
    "The newcomer's first lookup (`has`), ms": first,
    'Later lookups, median ms': median(later),
    '`get` of 10 MiB, whole command, median ms': median(reads),
    'A fifth killed: every member has noticed, seconds': noticedAfter,
    'A fifth killed: all six datasets read back, seconds': readable,
    'A fifth killed: all have two copies again, seconds': repaired,
    'That fifth restarted in turn: all see all, seconds after the last': whole,
    "A member's RSS, median MB": megabytes,
  };
}

const columns = [];
for (const size of SIZES) columns.push(await piece((defer) => measure(defer, size)));
const rows = Object.keys(columns[0]).map((measure) => [measure, ...columns.map((column) => column[measure])]);
printTable('Real agents', ['Measure', ...SIZES.map((size) => `${size} members`)], rows);
