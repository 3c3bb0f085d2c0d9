import type { GetRequest } from '../../api/contract.ts';
import type { TransferResult } from '../../api/views.ts';
import { shortId } from './commands/queue.ts';
import type { Context } from './context.ts';
import { watchTransfer } from './progress-bar.ts';

const GUEST_STOPPED = 'Stopped, and any unfinished file is deleted. Run the same command to start again.';

const stopped = (id = 'ID') =>
  'Stopped. Any unfinished file stays under a hidden name, and the same command goes on from it.\n' +
  `To delete it instead, run "larder transfers --cancel ${shortId(id)}".`;

/** Ctrl+C still ends the process by its signal, but only after a guest's unfinished file is gone and the user is told. */
export async function runGet(context: Context, request: GetRequest): Promise<TransferResult> {
  const agent = await context.agent();
  const interrupt = new AbortController();
  const onInterrupt = () => interrupt.abort();
  let id: string | undefined;
  async function* feed() {
    for await (const transfer of agent.follow('runTransfer', request, interrupt.signal)) {
      id = transfer.id;
      yield transfer;
    }
  }
  // Not `once`: the launcher passes on the signal that the terminal has sent here too.
  process.on('SIGINT', onInterrupt);
  try {
    return (await watchTransfer(context, feed())).result;
  } catch (error) {
    if (interrupt.signal.aborted) {
      const { GuestClient } = await import('./guest-client.ts');
      context.say(agent instanceof GuestClient ? GUEST_STOPPED : stopped(id));
    }
    throw error;
  } finally {
    process.off('SIGINT', onInterrupt);
    if (interrupt.signal.aborted) process.kill(process.pid, 'SIGINT');
  }
}
