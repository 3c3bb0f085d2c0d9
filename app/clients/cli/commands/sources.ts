import { Argument, type Command, Option } from 'commander';
import type { Method, Request } from '../../../api/contract.ts';
import type { LockProgress, SourceSetting, SourcesView } from '../../../api/sources.ts';
import { GRIDFTP } from '../../../archives/command-presets.ts';
import { isAbsolutePath } from '../../../archives/is-source.ts';
import { LarderError } from '../../../base/errors.ts';
import { localNamer } from '../../../base/local-names.ts';
import { formatSize } from '../../../base/sizes.ts';
import { action, type Context } from '../context.ts';
import { parseDuration, parsePath } from '../parsing.ts';
import { readSecret } from '../secret.ts';
import { absoluteIfPath, type ListFlags, readList, withBase, withPatterns } from '../source-options.ts';
import { plural, table } from '../text.ts';

const SETTINGS: Record<string, SourceSetting> = {
  proxy: 'proxy',
  'no-proxy': 'noProxy',
  'ca-file': 'caFile',
  'known-hosts-file': 'knownHostsFile',
  's3-endpoint': 's3Endpoint',
  'doi-resolver': 'doiResolver',
  zenodo: 'zenodo',
  figshare: 'figshare',
  'hugging-face': 'huggingFace',
  datacite: 'datacite',
  geo: 'geo',
  eutils: 'eutils',
  ena: 'ena',
  ncbi: 'ncbi',
};
const PRESETS = { gridftp: GRIDFTP.withCertificate, 'gridftp-anonymous': GRIDFTP.anonymous };
const ARCHIVE_HELP = 'a host, *.DOMAIN or s3://BUCKET';

const SETTINGS_HELP = `
Settings:
  proxy             an HTTP proxy for archives (default: HTTPS_PROXY, HTTP_PROXY
                    or ALL_PROXY, and then in the desktop app the system's)
  no-proxy          hosts, domains and CIDR blocks to reach directly (NO_PROXY)
  ca-file           your site's authority, beside the system's (SSL_CERT_FILE,
                    CURL_CA_BUNDLE or REQUESTS_CA_BUNDLE)
  known-hosts-file  for SFTP (~/.ssh/known_hosts)
  s3-endpoint       for every s3:// address that you type; ?endpoint=aws then
                    reaches AWS
  doi-resolver, zenodo, figshare, hugging-face, datacite, geo, eutils, ena, ncbi
                    a mirror or a sandbox in place of that service`;

const TEMPLATE_HELP = String.raw`
These are filled in, each inside its own argument: {url}, {host}, {path},
{encodedPath}, {quotedPath} (for a program that hands it to a shell), {offset}
and {length} (-1 for the rest). --read must exit with 0 only if the file is
whole. With --stat and {offset}, parts of a file can be fetched by themselves.

Examples:
  larder sources command gsiftp --preset gridftp    needs globus-url-copy and gfal-stat
  larder sources command hpss --read 'hsi -q get - : {path}' --stall 1h    untried
  larder sources command cluster --read 'ssh {host} cat {quotedPath}' \
    --stat "ssh {host} stat -c \"'%s %Y'\" {quotedPath}"`;

interface LoginFlags {
  user?: string;
  accessKey?: string;
  keyFile?: string;
  header?: string;
}

interface CommandFlags {
  preset?: keyof typeof PRESETS;
  read?: string[];
  stat?: string[];
  list?: string[];
  stall?: number;
  anonymous?: boolean;
  offer?: boolean;
  remove?: boolean;
}

/** Splits at spaces outside quotes. A backslash is left alone, for Windows' paths. */
function splitCommand(text: string): string[] {
  const WORD = /(?:"[^"]*"|'[^']*'|[^\s"'])+/g;
  if (text.replace(WORD, '').trim() !== '') throw new LarderError('usage', `A quote is not closed in: ${text}`);
  return (text.match(WORD) ?? []).map((word) => word.replace(/"([^"]*)"|'([^']*)'/g, '$1$2'));
}

function describe({ settings, logins, archives, mounts, commands }: SourcesView): string {
  const sections: Record<string, string[][]> = {
    Logins: logins.map(({ host, kind, user, origin }) => [host, kind, user ?? '', origin]),
    Archives: archives.map(({ host, shared, offered, decidedBy, requestsPerMinute: rate }) => [
      host,
      `${offered ? 'login offered' : shared ? 'shared' : ''}${decidedBy ? `, as part of ${decidedBy}` : ''}`,
      rate === null ? '' : rate === 0 ? 'no limit' : `${rate} requests a minute`,
    ]),
    'Mounted paths': mounts.map(({ path, offered }) => [path, offered ? 'offered' : '']),
    Commands: Object.entries(commands).map(([scheme, { read, offered }]) => [
      `${scheme}://`,
      read.join(' '),
      offered ? 'offered' : '',
    ]),
    Settings: Object.entries(SETTINGS).map(([name, setting]) => [name, settings[setting] ?? '-']),
  };
  return Object.entries(sections)
    .filter(([, rows]) => rows.length > 0)
    .map(([title, rows]) => `${title}\n${table(rows).replace(/^/gm, '  ')}`)
    .join('\n\n');
}

type Change = { [M in Method]: [M, Request<M>] }[
  | 'setSourceSetting'
  | 'saveLogin'
  | 'forgetLogin'
  | 'setArchive'
  | 'setMount'
  | 'setCommand'];

async function change(context: Context, changes: Change[], done: string): Promise<void> {
  const agent = await context.agent();
  for (const [method, request] of changes) await agent.call(method, request);
  context.print(await agent.call('sources', {}), () => done);
}

/** Archives and mounted paths are offered and withdrawn in the same words. */
const choicesFor = (places: string[], offered: boolean) =>
  places
    .map(absoluteIfPath)
    .map(
      (place): Change =>
        isAbsolutePath(place)
          ? ['setMount', { path: place, use: offered ? 'offered' : 'own' }]
          : ['setArchive', { archive: place, offered, shared: offered }],
    );

function addLoginCommands(program: Command): void {
  program
    .command('login')
    .description('Save a login for an archive; the secret is asked for, or read from standard input')
    .argument('<archive>', ARCHIVE_HELP)
    .option('--user <name>', 'log in with a password; without it, the secret is a token')
    .addOption(
      new Option('--header <name>', 'send the token in this header').conflicts(['user', 'accessKey', 'keyFile']),
    )
    .addOption(new Option('--access-key <id>', 'for S3; the secret is the secret key').conflicts(['user', 'keyFile']))
    .option('--key-file <path>', 'for SFTP; the secret is its passphrase')
    .action(
      action(async (context, archive: string, { user, accessKey, keyFile, header }: LoginFlags) => {
        const kind = keyFile ? 'key' : accessKey ? 's3' : user ? 'password' : 'token';
        const secret = await readSecret(
          { key: 'Passphrase: ', s3: 'Secret key: ', password: 'Password: ', token: 'Token: ' }[kind],
        );
        const login = {
          archive,
          kind,
          user: accessKey ?? user,
          secret,
          header,
          keyFile: keyFile && parsePath(keyFile),
        } as const;
        await change(
          context,
          [['saveLogin', login]],
          'Saved. What needs this login stays on this machine unless its archive is shared: see "larder sources".',
        );
      }),
    );
  program
    .command('logout')
    .description('Forget the login for an archive')
    .argument('<archive>', ARCHIVE_HELP)
    .action(action((context, archive: string) => change(context, [['forgetLogin', { archive }]], 'Forgotten.')));
}

function addChoiceCommands(sources: Command): void {
  sources
    .command('share')
    .description('Let what you fetch with your login at these archives go to the ring')
    .argument('<archive...>', ARCHIVE_HELP)
    .action(
      action((context, archives: string[]) =>
        change(
          context,
          archives.map((archive) => ['setArchive', { archive, shared: true }]),
          'Shared from now on. For what you have already fetched, use "larder share NAME".',
        ),
      ),
    );
  sources
    .command('offer')
    .description('Let other members have this one fetch with its login, or from its mount')
    .argument('<archive-or-path...>')
    .action(
      action((context, places: string[]) =>
        change(context, choicesFor(places, true), 'Offered. Every member can now read all that you can there.'),
      ),
    );
  sources
    .command('keep')
    .description('Stop sharing and offering; what is in the ring already stays')
    .argument('<archive-or-path...>')
    .action(
      action((context, places: string[]) =>
        change(context, choicesFor(places, false), 'Kept to this machine from now on.'),
      ),
    );
  sources
    .command('allow')
    .description("Let this member read a mounted path for you, where it is another member's archive")
    .argument('<path>')
    .option('--remove', 'take that back')
    .action(
      action((context, path: string, { remove }: { remove?: boolean }) =>
        change(
          context,
          [['setMount', { path: parsePath(path), use: remove ? 'none' : 'own' }]],
          remove ? 'No longer allowed.' : 'Allowed.',
        ),
      ),
    );
  sources
    .command('rate')
    .description("Limit the ring's requests to an HTTP archive")
    .argument('<archive>', 'its host')
    .argument('[per-minute]', '0 for no limit; leave out for the default')
    .action(
      action(async (context, archive: string, rate?: string) => {
        if (rate !== undefined && !/^\d+(?:\.\d+)?$/.test(rate))
          throw new LarderError('usage', `"${rate}" is not a rate. Write the number of requests a minute.`);
        await change(
          context,
          [['setArchive', { archive, requestsPerMinute: rate === undefined ? null : Number(rate) }]],
          'Set.',
        );
      }),
    );
  sources
    .command('set')
    .description('Change a setting, or with no value restore its default')
    .addArgument(new Argument('<name>').choices(Object.keys(SETTINGS)))
    .argument('[value]')
    .addHelpText('after', SETTINGS_HELP)
    .action(
      action((context, name: string, given?: string) => {
        const value = given ? (name.endsWith('-file') ? parsePath(given) : given) : null;
        return change(context, [['setSourceSetting', { setting: SETTINGS[name] as SourceSetting, value }]], 'Set.');
      }),
    );
  sources
    .command('command')
    .description('Name the program that reads one URL scheme, such as gsiftp; it is run with no shell')
    .argument('<scheme>')
    .addOption(new Option('--preset <name>', 'start from a built-in template').choices(Object.keys(PRESETS)))
    .option('--read <command>', 'writes {url} to standard output, from {offset} if it can', splitCommand)
    .option('--stat <command>', 'prints its size, then its modification time', splitCommand)
    .option('--list <command>', "prints a folder's entries, with / after folders", splitCommand)
    .option('--stall <duration>', 'how long it may be silent (default: 10m)', parseDuration)
    .option('--anonymous', 'it uses no login, so its data may go to the ring')
    .option('--offer', 'other members may have it run')
    .option('--remove', 'delete the template')
    .addHelpText('after', TEMPLATE_HELP)
    .action(
      action(async (context, written: string, { preset, stall, offer, remove, ...given }: CommandFlags) => {
        const scheme = written.toLowerCase().replace(/:\/*$/, '');
        if (remove) return change(context, [['setCommand', { scheme, template: null }]], 'Removed.');
        const { read, ...rest } = { ...(preset && PRESETS[preset]), ...given };
        if (read === undefined) throw new LarderError('usage', 'A template needs a command. Give --read or --preset.');
        const template = { ...rest, read, offered: offer, stallSeconds: stall };
        await change(context, [['setCommand', { scheme, template }]], `${scheme}:// is now read with ${read[0]}.`);
      }),
    );
}

export function addSourceCommands(program: Command): void {
  addLoginCommands(program);
  const sources = program
    .command('sources')
    .description('Show and change how archives are reached: logins, proxy, mounts');
  sources
    .command('show', { isDefault: true })
    .description('Show logins, choices and settings, with no secret')
    .action(
      action(async (context) => {
        const view = await (await context.agent()).call('sources', {});
        context.print(view, () => describe(view));
      }),
    );
  addChoiceCommands(sources);
  withPatterns(withBase(sources.command('check')))
    .description('Show how a list is read, without contacting any archive')
    .argument('<file>')
    .action(
      action(async (context, file: string, { base, ...patterns }: Omit<ListFlags, 'list'>) => {
        const request = { list: await readList(file, base), ...patterns, limit: Number.MAX_SAFE_INTEGER };
        const view = await (await context.agent()).call('readList', request);
        for (const problem of view.problems) context.say(problem);
        if (view.problems.length > 0) process.exitCode = 1;
        context.print(view, () =>
          table([
            ...view.files.map(({ path, size, checksum, url }) => [
              path,
              size === undefined ? '-' : formatSize(size),
              checksum ?? '-',
              url,
            ]),
            ...(view.accessions ?? []).map((source) => [`${new URL(source).host}/`, '-', '-', source]),
          ]),
        );
      }),
    );

  program
    .command('lock')
    .description('Write a lock file, from which another lab gets the same bytes with "stage --list"')
    .argument('<ref>', 'NAME or NAME@VERSION, either with /path/inside')
    .argument('[others...]', 'more of them; each is then a folder of the lock')
    .option('-o, --output <path>', 'the file (default: NAME.lock.json, or for several larder.lock.json)')
    .action(
      action(async (context, ref: string, others: string[], { output }: { output?: string }) => {
        const agent = await context.agent();
        const ownName = async () => (others.length > 0 ? 'larder' : (await agent.call('info', { ref })).name);
        const path = parsePath(output ?? localNamer(process.platform)(`${await ownName()}.lock.json`));
        let last: LockProgress | undefined;
        for await (last of agent.follow('exportLock', { ref, others, path })) {
          if (process.stderr.isTTY)
            process.stderr.write(`\r${last.finished ? '' : `Hashed ${last.doneFiles} of ${last.files}`}\x1b[K`);
        }
        if (!last?.finished)
          throw new LarderError('cancelled', 'The lock file was not finished. Run the command again.');
        const { name, version, datasets = [{ name, version }], files, notices = [] } = last;
        if (datasets.length <= others.length)
          throw new LarderError(
            'refused',
            `The running agent is older, and locked only ${name}. Run "larder stop", and try again.`,
          );
        const locked = new Set(datasets.map((each) => `${each.name}@${each.version}`));
        for (const notice of notices) context.say(notice);
        context.print(
          { name, version, datasets, files, path },
          () => `Locked ${plural(files, 'file')} of ${[...locked].join(', ')} in ${path}`,
        );
      }),
    );
}
