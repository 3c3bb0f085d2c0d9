import { once } from 'node:events';
import { basename, sep } from 'node:path';
import { type Command, Option } from 'commander';
import { ignore } from '../../../../p2p/async.ts';
import type { Request } from '../../../api/contract.ts';
import type { BytesFrom, TransferResult } from '../../../api/views.ts';
import type { Patterns } from '../../../archives/source.ts';
import { parseChecksum } from '../../../base/checksum.ts';
import { CLASSES, type DatasetClass } from '../../../base/classes.ts';
import { LarderError } from '../../../base/errors.ts';
import { formatDuration, formatSize } from '../../../base/sizes.ts';
import { inShell } from '../../../base/wording.ts';
import { tellAndAsk } from '../consent.ts';
import { action, type Context } from '../context.ts';
import { parseClass, parsePath, parseRange } from '../parsing.ts';
import { runTransfer } from '../progress-bar.ts';
import { describeAdoption, describeDifference, describePlan } from '../reports.ts';
import { runGet } from '../retrieval.ts';
import { absoluteIfPath, type ListFlags, sourceOrList, withList, withPatterns } from '../source-options.ts';
import { addQueueCommands } from './queue.ts';

export const REF_HELP = 'NAME, NAME@VERSION, NAME/path/inside, or a URL, DOI or accession';

interface Naming {
  name?: string;
  class?: DatasetClass;
  checksum?: string;
}

interface SourceFlags extends Naming, Patterns {
  share?: boolean;
  dryRun?: boolean;
}

interface StageFlags extends SourceFlags, ListFlags {
  lazy?: boolean;
  detach?: boolean;
}

const withClass = (command: Command) =>
  command.option('--class <class>', `how much protection it gets: ${CLASSES.join(', ')}`, parseClass);

const withNaming = (command: Command) =>
  withClass(command)
    .option('--name <name>', 'the name by which everyone can ask for it')
    .option('--checksum <alg:hex>', 'accept the file only if it has this md5, sha1, sha256 or sha512', parseChecksum);

const shareOption = () =>
  new Option('--share', 'if it needs your login, let it go to the ring, and remember that for its archive');

const withSourceFlags = (command: Command) =>
  withPatterns(withNaming(command))
    .addOption(shareOption())
    .option('--dry-run', 'only show its size, whether it fits in the ring, and what would be evicted');

function describeSources({ local, ring, archive }: BytesFrom): string {
  const used = Object.entries({ 'this machine': local, 'the ring': ring, 'the archive': archive }).filter(
    ([, bytes]) => bytes > 0,
  );
  return used.map(([place, bytes]) => `, ${used.length > 1 ? `${formatSize(bytes)} ` : ''}from ${place}`).join('');
}

async function printPlan(context: Context, request: Request<'plan'> & Naming): Promise<void> {
  const plan = await (await context.agent()).call('plan', request);
  for (const problem of plan.problems) context.say(problem);
  context.print(plan, () => describePlan(plan));
}

async function warnOfSecrets(context: Context, request: Request<'secrets'>, isAgreed?: boolean): Promise<void> {
  // The transfer itself says what is wrong with the path.
  const { warning, exclude = [] } = (await (await context.agent()).call('secrets', request).catch(ignore)) ?? {};
  if (!warning) return;
  const flags = exclude.map((pattern) => `--exclude ${inShell(pattern)}`).join(' ');
  await tellAndAsk(context, [warning, `To leave them out, add ${flags}`], 'Share them?', isAgreed);
}

function printStaged(context: Context, verb: string, result: TransferResult): void {
  const { name, version, bytes, difference, adoption } = result;
  const details = (difference && describeDifference(difference)) ?? (adoption && describeAdoption(adoption));
  context.print(result, () => `${verb} ${name}@${version} (${formatSize(bytes)})${details ? `\n${details}` : ''}`);
}

export function addTransferCommands(program: Command): void {
  program.commandsGroup('Getting data:');
  withSourceFlags(program.command('get'))
    .description('Retrieve a dataset: from colleagues if they have it, and otherwise from its archive')
    .argument('<ref>', REF_HELP)
    .option('-o, --output <path>', "the file, or the tree's root (default: its name, in this folder)")
    .action(
      action(async (context, given: string, { output, dryRun, ...naming }: SourceFlags & { output?: string }) => {
        const ref = absoluteIfPath(given);
        if (dryRun) return printPlan(context, { ref, ...naming });
        if (output === '-' || /^\/(dev\/(stdout|fd\/)|proc\/self\/)/.test(output ?? '')) {
          throw new LarderError('usage', 'get writes files. Use "larder cat" for standard output.');
        }
        const where = output
          ? { path: parsePath(output) + (/[/\\]$/.test(output) ? sep : '') }
          : { folder: process.cwd() };
        const result = await runGet(context, { kind: 'get', ref, ...where, ...naming });
        const { name, bytes, seconds, from, path = '' } = result;
        if (!context.isJson)
          context.say(`${name}: ${formatSize(bytes)} in ${formatDuration(seconds)}${describeSources(from)}`);
        context.print(result, () => path);
      }),
    );

  program
    .command('cat')
    .description('Stream a file to standard output')
    .argument('<ref>', REF_HELP)
    .option('--range <start-end>', 'only these bytes; END is included', parseRange)
    .action(
      action(async (context, ref: string, { range }: { range?: { start: number; end?: number } }) => {
        for await (const bytes of await (await context.agent()).content({ ref: absoluteIfPath(ref), ...range })) {
          if (!process.stdout.write(bytes)) await once(process.stdout, 'drain');
        }
      }),
    );

  addStageCommands(program);
  addQueueCommands(program);
}

function addStageCommands(program: Command): void {
  withSourceFlags(withList(program.command('stage')))
    .description('Put a dataset in the ring, with no file on this machine')
    .argument('[source]', 'a URL, DOI or mounted path, or the name of a dataset that is only partly cached')
    .option('--lazy', 'only register it; chunks are fetched when they are read')
    .option('--refresh', 'ask the archive again, and make a new version if it has changed')
    .option('--detach', 'return at once, and leave the work to the agent')
    .action(
      action(async (context, ref: string | undefined, { dryRun, detach, lazy = false, ...flags }: StageFlags) => {
        const request = { ...flags, ...(await sourceOrList(ref, flags)), kind: 'stage', lazy } as const;
        if (dryRun) return printPlan(context, request);
        if (flags.list && !flags.name) throw new LarderError('usage', 'A list needs a name. Add --name NAME.');
        if (detach) {
          const transfer = await (await context.agent()).call('startTransfer', request);
          return context.print(transfer, () => `Staging ${transfer.label} in the background. See "larder transfers".`);
        }
        printStaged(context, lazy ? 'Registered' : 'Staged', await runTransfer(context, request));
      }),
    );

  program
    .command('refresh')
    .description('Ask the archive whether a dataset has changed, and make a new version of what has')
    .argument('<name>')
    .option('--dry-run', 'only show the difference')
    .addOption(shareOption())
    .action(
      action(async (context, ref: string, { dryRun, share }: SourceFlags) => {
        const request = { kind: 'stage', ref, refresh: true, share } as const;
        if (dryRun) return printPlan(context, request);
        printStaged(context, 'The newest version is', await runTransfer(context, request));
      }),
    );

  program
    .command('share')
    .description('Move a dataset that needed your login into the ring, and share from its archive from now on')
    .argument('<name>')
    .action(
      action(async (context, ref: string) => {
        printStaged(context, 'Shared', await runTransfer(context, { kind: 'stage', ref, share: true }));
      }),
    );

  withPatterns(withClass(program.command('add')))
    .description('Share a file or folder that has no archive; it gets at least two copies and is never evicted')
    .argument('<path>')
    .option('--name <name>', "the name by which everyone can ask for it (default: the file's or folder's)")
    .option('-y, --yes', 'do not ask about files that may hold passwords or keys')
    .action(
      action(async (context, given: string, { yes, ...flags }: Naming & Patterns & { yes?: boolean }) => {
        const path = parsePath(given);
        await warnOfSecrets(context, { ...flags, path }, yes);
        const request = {
          ...flags,
          kind: 'add',
          path,
          name: flags.name ?? basename(path),
          isDefaultName: !flags.name,
        } as const;
        printStaged(context, 'Added', await runTransfer(context, request));
      }),
    );

  withPatterns(withNaming(withList(program.command('adopt'))))
    .description("Cache files that you have already downloaded as a source's dataset, after checking them")
    .argument('<dir>', 'the folder, or the file')
    .option('--source <source>', 'where they came from')
    .addOption(shareOption())
    .action(
      action(async (context, path: string, { source, ...flags }: SourceFlags & ListFlags & { source?: string }) => {
        const request = {
          ...flags,
          ...(await sourceOrList(source, flags)),
          kind: 'adopt',
          path: parsePath(path),
        } as const;
        printStaged(context, 'Adopted as', await runTransfer(context, request));
      }),
    );
}
