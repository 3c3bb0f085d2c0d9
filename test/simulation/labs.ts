// Labs share nothing, so each core runs its own.
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { isMainThread, parentPort, Worker } from 'node:worker_threads';
import pLimit from 'p-limit';
import { inOrder } from '../../app/base/flow.ts';
import { runLab } from './lab.ts';
import { planLab } from './plan.ts';

/** So that a long lab leaves no core idle. */
const LABS_AHEAD_PER_THREAD = 8;

if (!isMainThread) parentPort.on('message', async (plan) => parentPort.postMessage(await runLab(plan)));

/** Yields each lab's plan and run, by seed, until its caller stops. */
export async function* labsFrom(firstSeed, members) {
  const threads = Array.from({ length: availableParallelism() }, () => new Worker(new URL(import.meta.url)));
  const idle = [...threads];
  const inTurn = pLimit(threads.length);
  async function runOnThread(seed) {
    const [plan, thread] = [planLab(seed, members), idle.pop()];
    thread.postMessage(plan);
    const [run] = await once(thread, 'message');
    idle.push(thread);
    return { plan, run };
  }
  function* seeds() {
    for (let seed = firstSeed; ; seed++) yield seed;
  }
  try {
    yield* inOrder(
      seeds(),
      () => LABS_AHEAD_PER_THREAD * threads.length,
      (seed) => inTurn(runOnThread, seed),
    );
  } finally {
    inTurn.clearQueue();
    for (const thread of threads) void thread.terminate();
  }
}
