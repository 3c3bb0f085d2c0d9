// A donor on one core that serves a reader on the other, flat out.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { run, startRing } from '../../support/agents.ts';
import { startNginx } from '../../support/nginx.ts';
import { MiB, seededBytes } from '../../support/scratch.ts';

const BYTES = 256 * MiB;
export const onCore = (core) => ['taskset', '-c', String(core)];

export const rounded = (value) => Number(value.toFixed(2));
const procFigure = (agent, file, name) =>
  Number(new RegExp(`^${name}:\\s*(\\d+)`, 'm').exec(readFileSync(`/proc/${agent.pid}/${file}`, 'utf8'))[1]);

/** By the kernel's count of what the agent writes or reads, and not by the agent's own. */
export async function rateOf(agent, counter, seconds) {
  const [before, start] = [procFigure(agent, 'io', counter), performance.now()];
  await sleep(1000 * seconds);
  return (1000 * (procFigure(agent, 'io', counter) - before)) / (performance.now() - start);
}

export async function secondsUntil(isMet) {
  const start = performance.now();
  while (!(await isMet()) && performance.now() - start < 30_000);
  return rounded((performance.now() - start) / 1000);
}

/** Reads the dataset over and over while `work` runs. A read that fails ends the benchmark. */
export async function whileReading(reader, ref, work, beforeEachPass = async () => {}) {
  const ending = new AbortController();
  const reading = (async () => {
    for (;;) {
      await beforeEachPass();
      for await (const _ of await reader.client.content({ ref }, ending.signal));
    }
  })().catch((error) => ending.signal.aborted || Promise.reject(error));
  try {
    return await work();
  } finally {
    ending.abort();
    await reading;
  }
}

export async function donorAndReader(defer) {
  await run(['taskset', '-apc', '1', String(process.pid)]);
  defer(() => run(['taskset', '-apc', '0-1023', String(process.pid)]));
  const nginx = await startNginx(defer);
  const [donor, reader] = await startRing(defer, [{ prefix: onCore(0) }, { donate: 0, prefix: onCore(1) }]);
  await donor.json('stage', nginx.put('data', seededBytes(BYTES)));
  return { nginx, donor, reader };
}
