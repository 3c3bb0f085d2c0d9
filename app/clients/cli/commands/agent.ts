import { isIP } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import { isWildcard } from '../../../../p2p/network/addresses.ts';
import { partialCatalogText } from '../../../api/catalog-words.ts';
import { pageAddress, readEndpoint } from '../../../api/endpoint.ts';
import { findAgent, isRunning } from '../../../api/node-transport.ts';
import type { Status, Transfer } from '../../../api/views.ts';
import { hasCode, LarderError } from '../../../base/errors.ts';
import { formatSize } from '../../../base/sizes.ts';
import { parseLargeSize } from '../../../base/typed.ts';
import { action, type Context } from '../context.ts';
import { plural, table } from '../text.ts';

const STOP_DEADLINE_MS = 60_000;

export const TWIN_NOTICE = 'Another machine had a copy of the same keys, so this one has taken a new id.';

interface AgentFlags {
  listen?: string;
  announce?: string;
  mdns?: boolean;
  trustHost?: string[];
  joinFile?: string;
  donate?: number;
  shared?: boolean;
}

function parseListen(text: string): { host: string; port?: number } {
  const [, name = text, port] = isIP(text) ? [] : (/^\[?(.*?)\]?(?::(\d+))?$/.exec(text) ?? []);
  const host = name === 'localhost' ? '127.0.0.1' : name || '0.0.0.0';
  if (isIP(host) && Number(port ?? 0) < 65_535) return { host, port: Number(port) || undefined };
  throw new LarderError('usage', `"${text}" is no address to listen on. Write one like 0.0.0.0 or 192.168.1.5:4100.`);
}

function parseAnnounce(text: string): string | null {
  if (/^(off|none)$/i.test(text)) return null;
  if (isIP(text) && !text.includes('%') && !isWildcard(text)) return text;
  throw new LarderError(
    'usage',
    `"${text}" is no address to announce. Write an IP address with no port, like 203.0.113.7, or off.`,
  );
}

async function runAgent(
  context: Context,
  { listen, announce, mdns, trustHost = [], joinFile, donate, shared }: AgentFlags,
): Promise<Status> {
  const options = {
    home: context.home,
    listen: listen === undefined ? undefined : parseListen(listen),
    announce: announce === undefined ? undefined : parseAnnounce(announce),
    mdns,
  };
  const { runInThisProcess } = await import('../../../agent/system/process.ts');
  return runInThisProcess({ ...options, trustedHosts: trustHost, joinFile, donatedBytes: donate, isShared: shared });
}

/** Returns whether one was running. */
export async function stopAgent(home: string): Promise<boolean> {
  const pid = readEndpoint(home)?.pid;
  if (pid === undefined) return false;
  const { isHomeFree } = await import('../../../agent/lock.ts');
  const { systemDisk } = await import('../../../base/system/disk.ts');
  // A process that has ended still answers to its id until its parent has noticed.
  const isOver = () => !isRunning(pid) || isHomeFree(systemDisk, home);
  const running = await findAgent(home);
  if (!running && isOver()) return false;
  if (!running) throw new LarderError('no-agent', `The agent is running, but does not answer. End process ${pid}.`);
  await running.client.call('stop', {});
  for (const deadline = Date.now() + STOP_DEADLINE_MS; !isOver(); await sleep(25)) {
    if (Date.now() > deadline) throw new LarderError('internal', `The agent is slow to stop. End process ${pid}.`);
  }
  return true;
}

const withAgentFlags = (command: Command) =>
  command
    .option('--listen <host[:port]>', 'the address for other members; chunks use the next port (remembered)')
    .option('--announce <ip>', "this machine's public address, if it is on none of its interfaces; or off (remembered)")
    .option('--mdns', 'find members on this subnet by multicast (the default; remembered)')
    .option('--no-mdns', 'rely on invitations and saved addresses alone (remembered)')
    .option(
      '--trust-host <host>',
      'fetch from this private host for other members too; repeatable',
      (host, hosts?: string[]) => [...(hosts ?? []), host],
    );

function transferRows(transfers: Transfer[]): string[][] {
  const counts = (['running', 'queued'] as const).flatMap((state) => {
    const { length } = transfers.filter((each) => each.state === state);
    return length > 0 ? [`${length} ${state}`] : [];
  });
  return counts.length > 0 ? [['Transfers', `${counts.join(', ')}; see "larder transfers"`]] : [];
}

/** A guest of a shared agent may not see its transfers. */
const noneIfForbidden = (error: unknown) => (hasCode(error, 'forbidden') ? [] : Promise.reject(error));

function describeStatus(status: Status, transfers: Transfer[]): string {
  const ring =
    status.members > 1
      ? `${status.membersOnline} of ${plural(status.members, 'member')} online`
      : 'just this machine; "larder invite" adds colleagues';
  return table([
    ['Member', `${status.memberName} (${status.peerId})`],
    ...(status.twin ? [['', TWIN_NOTICE]] : []),
    ['Ring', status.wasRemoved ? 'a colleague removed this machine; to come back, ask for a new invitation' : ring],
    ['Release', status.newerRelease?.text ?? status.version],
    ['Donation', `${formatSize(status.usedBytes)} used of ${formatSize(status.donatedBytes)}, in ${status.storeDir}`],
    ['Home cache', formatSize(status.homeCacheBytes)],
    ['Local cache', `${formatSize(status.localCacheBytes)} (at most ${status.localSharePercent}% of the donation)`],
    ...(status.keptBytes > 0 ? [['Kept here', `${formatSize(status.keptBytes)}; see "larder keep"`]] : []),
    ['Catalog', plural(status.datasets, 'dataset')],
    ...(status.partialCatalog ? [['', partialCatalogText(status)]] : []),
    ...transferRows(transfers),
    ['Listening', status.addresses.join(' ')],
    ...status.holds.map(({ text }, at) => [at === 0 ? 'Holding back' : '', text]),
  ]);
}

export function addAgentCommands(program: Command): void {
  program.commandsGroup('This machine:');
  program
    .command('status')
    .description('Show this member and its ring')
    .action(
      action(async (context) => {
        const agent = await context.agent();
        const status = await agent.call('status', {});
        const transfers = context.isJson ? [] : await agent.call('transfers', {}).catch(noneIfForbidden);
        context.print(status, () => describeStatus(status, transfers));
      }),
    );

  withAgentFlags(program.command('agent'))
    .description('Run the agent in the foreground (other commands start it in the background)')
    .option('--join-file <file>', 'join with the invitation in this file, unless already in a ring')
    .option('--donate <size>', 'set the donation at each start', parseLargeSize)
    .option('--shared', "let this machine's other users read through this agent")
    .action(
      action(async (context, flags: AgentFlags) => {
        const status = await runAgent(context, flags);
        context.print(status, () => `Larder is ready as ${status.peerId}`);
      }),
    );

  withAgentFlags(program.command('gui'))
    .description("Print the window's address for a browser, running the agent in the foreground if none runs")
    .action(
      action(async (context, flags: AgentFlags) => {
        if (!(await findAgent(context.home))) await runAgent(context, flags);
        const running = await findAgent(context.home);
        const url = running && pageAddress(running.endpoint);
        context.print({ url }, () => `Open ${url}`);
      }),
    );

  program
    .command('stop')
    .description("Stop this home's agent")
    .action(
      action(async (context) => {
        const stopped = await stopAgent(context.home);
        context.print({ stopped }, () => (stopped ? 'Stopped.' : 'No agent was running.'));
      }),
    );
}
