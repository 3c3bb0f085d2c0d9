import { type Command, Option } from 'commander';
import type { CachingView, DatasetCaching, Forecast } from '../../../api/caching.ts';
import { POLICIES } from '../../../api/policies.ts';
import { formatDuration, formatSize } from '../../../base/sizes.ts';
import { action } from '../context.ts';
import { ago, percent, plural, table } from '../text.ts';

const TRIMS_SHOWN = 5;
const REASONS = { peers: 'other donors had trimmed it', tail: 'beyond its prefix', policy: 'ranked last' };

interface Flags {
  policy?: string;
  prefixes?: string;
  cooperation?: string;
}

const onOff = (isOn: boolean) => (isOn ? 'on' : 'off');
const isOn = (flag: string | undefined) => (flag === undefined ? undefined : flag === 'on');
const labelled = (label: string, lines: string[]) => lines.map((line, at) => [at === 0 ? label : '', line]);

function describeCaching({ policy, policies, prefixes, cooperation, reads, archives, trims }: CachingView): string {
  const spared =
    reads.count > 0 ? `; ${percent(reads.bytes - reads.archiveBytes, reads.bytes)} without the archive` : '';
  const speeds = archives.map(
    (each) => `${each.origin}: ${formatSize(each.bytesPerSecond)}/s after ${formatDuration(each.latencySeconds)}`,
  );
  const trimmed = trims.map(
    (each) => `${formatSize(each.bytes)} of ${each.dataset}, ${ago(each.at)}: ${REASONS[each.reason]}`,
  );
  return table([
    ['Policy', `${policy}: ${policies.find(({ name }) => name === policy)?.summary}`],
    ['Prefixes', onOff(prefixes)],
    ['Cooperation', onOff(cooperation)],
    ['Read here', `${formatSize(reads.bytes)} in ${plural(reads.count, 'read')}${spared}`],
    ...labelled('Archives', speeds),
    ...labelled('Trimmed', trimmed.slice(0, TRIMS_SHOWN)),
  ]);
}

const describeDataset = ({ prefixBytes, heat, readAtRandom, peersTrimmed }: DatasetCaching) =>
  table([
    [
      'Prefix',
      prefixBytes === null ? 'all of it' : `the first ${formatSize(prefixBytes)} hide the download of the rest`,
    ],
    ['Recent reads', heat.toFixed(1)],
    ['Trimmed', readAtRandom ? 'by use, as it is read at random' : 'from its end'],
    ...labelled('', peersTrimmed ? ['other donors have begun, and this one follows when it needs room'] : []),
  ]);

function describeForecast({ points, donatedBytes }: Forecast): string {
  if (points.length === 0) return 'Nothing has been read yet, or nothing is donated.';
  const rows = points.map((point) => [
    `${formatSize(point.donatedBytes)}${point.donatedBytes === donatedBytes ? ' (now)' : ''}`,
    percent(point.byteHitRatio, 1),
    formatSize(point.archiveBytes),
  ]);
  return table([['DONATED', 'BYTE HITS', 'FROM ARCHIVES'], ...rows]);
}

export function addCachingCommands(program: Command): void {
  program
    .command('caching')
    .description('Show or change how this donor decides what to keep')
    .argument('[ref]', "show one dataset's prefix and use instead")
    .option('--policy <name>', `default, ${POLICIES.join(', ')}`)
    .addOption(new Option('--prefixes <switch>', 'trim tails that a prefix can hide first').choices(['on', 'off']))
    .addOption(new Option('--cooperation <switch>', 'evict and prefetch with the other donors').choices(['on', 'off']))
    .action(
      action(async (context, ref: string | undefined, { policy, prefixes, cooperation }: Flags) => {
        const agent = await context.agent();
        const change = { policy, prefixes: isOn(prefixes), cooperation: isOn(cooperation) };
        const view = await agent.call('configureCaching', change);
        if (ref === undefined) return context.print(view, () => describeCaching(view));
        const dataset = await agent.call('datasetCaching', { ref });
        context.print(dataset, () => describeDataset(dataset));
      }),
    );

  program
    .command('access-log')
    .description('Print the ring\'s reads as CSV, for "larder sim"')
    .action(
      action(async (context) => {
        const log = await (await context.agent()).call('accessLog', {});
        if (log.membersMissing.length > 0)
          context.say(`Left out, as they are offline: ${log.membersMissing.join(', ')}.`);
        context.print(log, () => log.csv.trimEnd());
      }),
    );

  program
    .command('forecast')
    .description("Replay the ring's reads to show what more or less disk would buy")
    .action(
      action(async (context) => {
        const forecast = await (await context.agent()).call('forecast', {});
        context.print(forecast, () => describeForecast(forecast));
      }),
    );
}
