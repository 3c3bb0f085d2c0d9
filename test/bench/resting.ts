// What an agent costs at rest, in a ring of five with a user's defaults, from the moment that each has read a dataset.
import { setTimeout as sleep } from 'node:timers/promises';
import { startRing } from '../support/agents.ts';
import { startNginx } from '../support/nginx.ts';
import { MiB, seededBytes } from '../support/scratch.ts';
import { READER } from './harness/larder.ts';
import { runtimes, scaled } from './harness/options.ts';
import { piece } from './harness/piece.ts';
import { cpuSeconds, residentMegabytes } from './harness/processes.ts';
import { printRows, target } from './harness/report.ts';

const BYTES = scaled(256 * MiB);
/** What joining sets off is over by then. */
const JOINING_MS = 20_000;
const WINDOW_SECONDS = 90;
/** The second has the collection that gives memory back. BENCH_ROUNDS adds more. */
const WINDOWS = Math.max(2, Number(process.env.BENCH_ROUNDS ?? 2));

async function percentsOfCore(agents) {
  const before = agents.map(({ pid }) => cpuSeconds([pid]));
  await sleep(1000 * WINDOW_SECONDS);
  return agents.map(({ pid }, at) => (100 * (cpuSeconds([pid]) - before[at])) / WINDOW_SECONDS);
}

async function measure(defer, { name, options }) {
  const nginx = await startNginx(defer);
  const agents = await startRing(defer, [{}, {}, {}, {}, READER], { ...options, governor: {} });
  const url = nginx.put('data', seededBytes(BYTES));
  await sleep(JOINING_MS);
  for (const agent of agents) await agent.get(url);
  const windows = [await percentsOfCore(agents)];
  const soon = agents.map(({ pid }) => residentMegabytes(pid));
  while (windows.length < WINDOWS) windows.push(await percentsOfCore(agents));
  const resident = agents.map(({ pid }) => residentMegabytes(pid));
  const [first, ...later] = windows;
  const dearest = (what, atMost, figures) => target(what, { atMost }, name, Math.max(...figures), figures);
  dearest('Idle in a ring of five: % of a core, in the 90 s after a transfer', 0.3, first);
  dearest('Idle in a ring of five: % of a core', 0.3, later.flat());
  dearest('Idle in a ring of five: RSS, MB', 150, resident);
  return agents.map((agent, at) => ({
    Runtime: name,
    Member: agent === agents.at(-1) ? 'reads last, keeps nothing' : 'reads and donates',
    ...Object.fromEntries(windows.map((each, count) => [`To ${WINDOW_SECONDS * (count + 1)} s, %`, each[at]])),
    [`RSS at ${WINDOW_SECONDS} s, MB`]: soon[at],
    'At the end': resident[at],
  }));
}

const rows = await piece((defer) => Promise.all(runtimes().map((runtime) => measure(defer, runtime))));
printRows('After a transfer: share of a core, and memory', rows.flat());
