import type { Command } from 'commander';
import { action } from '../context.ts';

export function addRemovalCommands(program: Command): void {
  program
    .command('remove-member')
    .description('Lock a member out of the ring, and end all invitations made so far')
    .argument('<member>', 'its name, or the end of its id')
    .option('--take-over', 'make what it added or pinned yours')
    .option('--force', 'even if it may hold the only copy of pinned or added data')
    .action(
      action(async (context, member: string, flags: { takeOver?: boolean; force?: boolean }) => {
        const removed = await (await context.agent()).call('removeMember', { member, ...flags });
        context.print(removed, () => `Removed ${removed.name}. Invitations made before now no longer work.`);
        if (removed.owned.length === 0) return;
        const fate = flags.takeOver ? 'Now yours' : 'Still in the ring, for anyone to remove or "larder take-over"';
        context.say(`${fate}: ${removed.owned.join(', ')}.`);
      }),
    );

  program
    .command('take-over')
    .description('Make yours a dataset that a former member added or pinned')
    .argument('<name>')
    .action(
      action(async (context, ref: string) => {
        const taken = await (await context.agent()).call('takeOver', { ref });
        context.print(taken, () => `"${taken.name}" is now yours.`);
      }),
    );
}
