import { setFlagsFromString } from 'node:v8';
import { atMost } from '../../../p2p/async.ts';
import type { Status } from '../../api/views.ts';
import { systemClock } from '../../base/system/clock.ts';
import { startAgent } from '../agent.ts';
import type { AgentOptions } from '../parts.ts';
import { systemHost } from './host.ts';

const STOP_DEADLINE_MS = 30_000;
/**
 * Left alone, V8 lets the heap grow to four times what is live, as suits a server with the machine to itself.
 * Buffers in flight count as growth, so a much tighter bound would have it collect all through a transfer.
 */
const SMALL_HEAP = ['--semi-space-growth-factor=1', '--heap-growing-percent=120'];
/** The agent gives memory back itself. V8 would follow each of those collections with two of its own. */
const NO_IDLE_COLLECTIONS = '--memory-reducer-gc-count=0';

/** Makes this process the agent. It exits with 0 when it is asked to stop, by a client or by a signal. */
export async function runInThisProcess(options: Omit<AgentOptions, 'onStopRequest'>): Promise<Status> {
  for (const flag of [...SMALL_HEAP, NO_IDLE_COLLECTIONS]) setFlagsFromString(flag);
  const asked = Promise.withResolvers<unknown>();
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, asked.resolve);
  const { status, stop, log } = await startAgent(systemHost(), {
    ...options,
    onStopRequest: () => asked.resolve('client'),
  });
  // One lost promise, often deep in a library, is no reason to drop every transfer.
  process.on('unhandledRejection', (error) => log.error({ err: error }, 'Unhandled rejection'));
  process.on('uncaughtExceptionMonitor', (error) => log.error({ err: error }, 'Crashed'));
  void asked.promise
    .then(() => atMost(systemClock, STOP_DEADLINE_MS, stop()))
    .catch((error) => log.error({ err: error }, 'Could not stop cleanly'))
    .finally(() => process.exit(0));
  return status();
}
