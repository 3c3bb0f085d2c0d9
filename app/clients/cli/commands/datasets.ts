import { type Command, Option } from 'commander';
import type { Readme } from '../../../api/about.ts';
import { isAdded } from '../../../api/added.ts';
import type { AgentClient } from '../../../api/client.ts';
import { describeDeed } from '../../../api/history.ts';
import { isOfAll } from '../../../api/kept-words.ts';
import type { ProtectionView } from '../../../api/protection.ts';
import { gapsInWords, matchesInWords } from '../../../api/search.ts';
import type { DatasetInfo, DatasetRow, FilePage, Presence } from '../../../api/views.ts';
import { formatSize } from '../../../base/sizes.ts';
import { action } from '../context.ts';
import { ago, percent, plural, table } from '../text.ts';
import { aboutRows, originRows, printChanges, printCitation, printReadme, readmeRows } from './about.ts';
import type { BulkFlags } from './has-many.ts';
import { describeKept } from './keep.ts';
import { descriptionRows } from './search.ts';
import { REF_HELP } from './transfers.ts';

const classOf = (dataset: { class: string; pinned: boolean }) => `${dataset.class}${dataset.pinned ? ', pinned' : ''}`;

function keptNote({ kept = [], version }: DatasetRow): string {
  if (kept.length === 0) return '';
  const whole = kept.filter((copy) => isOfAll(copy) && copy.state !== 'copying' && copy.state !== 'damaged');
  const newest = whole.find((copy) => copy.version === version);
  if (newest) return newest.state === 'unchecked' ? ', kept here but unchecked' : ', kept here';
  return whole.length > 0 ? ', older version kept here' : ', partly kept here';
}

const PAGE = 1000;
const SIZE_WIDTH = '1.23 MB'.length;

function describePresence({ state, bytes, cachedBytes, holders }: Presence): string {
  if (state === 'absent') return 'absent: no donor that is online holds any of it';
  return `${state}: ${formatSize(cachedBytes)} of ${formatSize(bytes)}, on ${plural(holders.length, 'donor')}`;
}

function describeInfo(info: DatasetInfo, protection?: ProtectionView, readme?: Readme | null): string {
  const labelled = (label: string, lines: string[]) => lines.map((line, at) => [at === 0 ? label : '', line]);
  return table([
    ['Name', info.name],
    ...labelled('Also called', info.aliases),
    ...labelled('Note', info.notices ?? []),
    ...descriptionRows(info),
    ...aboutRows(info),
    ['Source', info.source],
    ...labelled('Owner', info.owner ? [info.owner.name] : []),
    ...originRows(info),
    ['Version', info.version],
    ['Size', `${formatSize(info.bytes)}${info.isTree ? ` in ${plural(info.files, 'file')}` : ''}`],
    ...labelled('Left out', [...info.leftOut, ...(info.omissions?.problems ?? [])]),
    ['Class', classOf(info)],
    ...labelled('Protection', protection ? [protection.summary, ...protection.notices] : []),
    ['Cached', describePresence(info)],
    ...labelled('Kept here', (info.kept ?? []).map(describeKept)),
    ...labelled('Shares with', info.sharesWith ?? []),
    ...labelled(
      'Holders',
      info.holders.map(({ name, bytes }) => `${name}: ${formatSize(bytes)}`),
    ),
    ...labelled(
      'Versions',
      info.versions.map(
        ({ version, bytes, createdAt, pinnedBy = [] }) =>
          `${version}  ${formatSize(bytes)}  ${new Date(createdAt).toLocaleString()}${pinnedBy.length > 0 ? `  pinned by ${pinnedBy.map(({ name }) => name).join(', ')}` : ''}`,
      ),
    ),
    ...labelled('', info.versions.length > 1 ? ['--changes lists the files that a version changed'] : []),
    ...labelled(
      'History',
      (info.history ?? []).map(
        (each) => `${new Date(each.at).toLocaleString()}  ${each.by} ${describeDeed(each, isAdded(info))}`,
      ),
    ),
    ...readmeRows(readme),
  ]);
}

/** A version may have more files than fit in memory, and its name may move on meanwhile. */
async function* filesOf(agent: AgentClient, ref: string): AsyncGenerator<FilePage['files']> {
  let version: string | undefined;
  for (let [offset, total] = [0, 1]; offset < total; offset += PAGE) {
    const page = await agent.call('files', { ref, offset, limit: PAGE, version });
    ({ total, version } = page);
    yield page.files;
  }
}

const fileLine = ({ path, bytes }: FilePage['files'][number]) => `${formatSize(bytes).padEnd(SIZE_WIDTH)}  ${path}`;

export function addDatasetCommands(program: Command): void {
  program.commandsGroup('Datasets:');
  program
    .command('ls')
    .description("List the ring's catalog")
    .argument(
      '[query...]',
      'words to find in names, sources, what registries and colleagues wrote, who brought it in, and the names of files',
    )
    .action(
      action(async (context, words: string[]) => {
        const agent = await context.agent();
        const rows: DatasetRow[] = [];
        const warnings = new Set<string>();
        for (let isMore = true; isMore; ) {
          const page = await agent.call('datasets', { query: words.join(' '), offset: rows.length, limit: PAGE });
          rows.push(...page.rows);
          for (const warning of page.fileGaps ? gapsInWords(page.fileGaps) : []) warnings.add(warning);
          isMore = page.rows.length === PAGE;
        }
        if (rows.length === 0)
          context.say(
            words.length > 0
              ? 'No dataset matches. "larder search" asks the public catalogs.'
              : 'There are no datasets yet. Try "larder get URL --name NAME".',
          );
        const hasMatches = rows.some(({ matches }) => matches?.length);
        const lines = rows.map((row) => [
          row.name,
          formatSize(row.bytes),
          percent(row.cachedBytes, row.bytes),
          classOf(row) + keptNote(row),
          row.isLastUseUnknown ? 'unknown' : ago(row.lastUsedAt),
          ...(hasMatches ? [matchesInWords(row.matches)] : []),
          row.matchedFile ?? '',
        ]);
        const matching = [
          ...(hasMatches ? ['FOUND BY'] : []),
          rows.some(({ matchedFile }) => matchedFile) ? 'MATCHING FILE' : '',
        ];
        context.print(rows, () =>
          rows.length === 0 ? '' : table([['NAME', 'SIZE', 'CACHED', 'CLASS', 'LAST USED', ...matching], ...lines]),
        );
        for (const warning of warnings) context.say(warning);
      }),
    );

  program
    .command('has')
    .description('Exit with 0 if the ring can serve all of it now, without the archive')
    .argument('[ref]', `${REF_HELP}; without it, or with -, one on each line of standard input`)
    .option('--exact', 'confirm each answer for standard input, in place of trusting the index')
    .option('--locality <distance:percent>', "DiSK's check: believe the index only if it has neighbouring names too")
    .action(
      action(async (context, ref: string | undefined, flags: BulkFlags) => {
        if (ref === undefined || ref === '-') return (await import('./has-many.ts')).askMany(context, flags, ref);
        const presence = await (await context.agent()).call('has', { ref });
        const kept = (presence.kept ?? []).map((copy) => `Kept here: ${describeKept(copy)}`);
        context.print(presence, () => [describePresence(presence), ...kept].join('\n'));
        if (presence.state !== 'full') process.exitCode = 1;
      }),
    );

  program
    .command('info')
    .description('Show one dataset')
    .argument('<ref>', REF_HELP)
    .option('--files', 'list its files instead')
    .addOption(new Option('--readme', 'print its README instead, and fetch that if need be').conflicts('files'))
    .addOption(new Option('--citation', 'print its citation instead').conflicts(['files', 'readme']))
    .addOption(
      new Option('--changes', 'list what it changed since the version before instead').conflicts([
        'files',
        'readme',
        'citation',
      ]),
    )
    .action(
      action(
        async (context, ref: string, flags: Partial<Record<'files' | 'readme' | 'citation' | 'changes', true>>) => {
          if (flags.changes) return printChanges(context, ref);
          if (flags.readme) return printReadme(context, ref);
          if (flags.citation) return printCitation(context, ref);
          const agent = await context.agent();
          if (flags.files) return context.printAll(filesOf(agent, ref), fileLine);
          const info = await agent.call('info', { ref });
          const [protection, readme] = await Promise.all([
            agent.call('protection', { ref }).catch(() => undefined),
            agent.call('readme', { ref }).catch(() => undefined),
          ]);
          // A holder may have gone between the two answers.
          if (info.state === 'full' && protection?.survivesLosses === null)
            Object.assign(info, await agent.call('has', { ref }));
          context.print({ ...info, protection, readme }, () => describeInfo(info, protection, readme));
        },
      ),
    );

  program
    .command('mv')
    .description("Rename a dataset in everyone's catalog")
    .argument('<name>')
    .argument('<new-name>')
    .action(
      action(async (context, ref: string, name: string) => {
        const renamed = await (await context.agent()).call('renameDataset', { ref, name });
        context.print(renamed, () => `Renamed ${renamed.from} to ${renamed.name}.`);
      }),
    );
}
