import type { Command } from 'commander';
import type { Transfer } from '../../../api/views.ts';
import { LarderError } from '../../../base/errors.ts';
import { formatSize } from '../../../base/sizes.ts';
import { action } from '../context.ts';
import { percent, table } from '../text.ts';

const ID_DIGITS = 8;

export const shortId = (id: string) => id.slice(0, ID_DIGITS);

function describeTransfers(transfers: Transfer[]): string {
  const rows = transfers.map(({ id, kind, state, doneBytes, totalBytes, label, error, waiting }) => [
    shortId(id),
    kind,
    state,
    totalBytes === null ? '' : `${percent(doneBytes, totalBytes)} of ${formatSize(totalBytes)}`,
    [label, error?.message ?? waiting].filter(Boolean).join(': '),
  ]);
  return rows.length === 0 ? '' : table([['ID', 'KIND', 'STATE', 'DONE', 'DATASET'], ...rows]);
}

function idStartingWith(start: string, transfers: Transfer[]): string {
  const [found, other] = transfers.filter(({ id }) => id.startsWith(start));
  if (found && !other && start !== '') return found.id;
  throw new LarderError('usage', `"${start}" is not the id of one transfer. See "larder transfers".`);
}

export function addQueueCommands(program: Command): void {
  program
    .command('transfers')
    .description("List this machine's transfers, such as those of stage --detach, newest first")
    .option('--cancel <id>', 'stop this one, and delete its unfinished files')
    .option('--retry <id>', 'queue again one that failed, or was cancelled or paused')
    .action(
      action(async (context, { cancel, retry }: { cancel?: string; retry?: string }) => {
        const agent = await context.agent();
        const list = () => agent.call('transfers', {});
        if (cancel !== undefined) await agent.call('cancelTransfer', { id: idStartingWith(cancel, await list()) });
        if (retry !== undefined) await agent.call('resumeTransfer', { id: idStartingWith(retry, await list()) });
        const transfers = await list();
        if (transfers.length === 0) context.say('There are no transfers.');
        context.print(transfers, () => describeTransfers(transfers));
      }),
    );
}
