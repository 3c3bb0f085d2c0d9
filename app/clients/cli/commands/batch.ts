import { existsSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { text as readText } from 'node:stream/consumers';
import type { Command } from 'commander';
import { ignore } from '../../../../p2p/async.ts';
import { type ClientFile, readClientFile, writeClientFile } from '../../../api/client-file.ts';
import { clientHome, invitationFileIn } from '../../../api/home.ts';
import { findAgent } from '../../../api/node-transport.ts';
import { LarderError } from '../../../base/errors.ts';
import { connectOrStart } from '../autostart.ts';
import { runChild } from '../child.ts';
import { action, type Context } from '../context.ts';
import { parseDuration } from '../parsing.ts';
import { plural } from '../text.ts';

const YEAR_SECONDS = 365 * 24 * 3600;
const MOST_JOBS_ON_A_HOST = 1024;

const stopAgentIn = async (home: string) => (await findAgent(home))?.client.call('stop', {}).catch(ignore);

async function inviteOwnJobs(context: Context, validSeconds: number): Promise<void> {
  if (existsSync(invitationFileIn(context.home))) {
    throw new LarderError('usage', 'This host is a client, and cannot invite. Give a code from "larder invite".');
  }
  const { code, expiresAt } = await (await context.agent()).call('invite', { validSeconds });
  writeClientFile(context.usersHome, { invitation: code, memberHost: hostname() });
  const until = new Date(expiresAt).toLocaleDateString();
  context.print({ expiresAt }, () => `Other hosts that share this home directory join as clients, until ${until}.`);
}

/** The code is tried before it is saved, so that a wrong one fails here and not in a thousand jobs. */
async function joinAsClient(context: Context, pasted: string): Promise<void> {
  const client = { invitation: pasted === '-' ? await readText(process.stdin) : pasted };
  const status = await (await connectOrStart(clientHome(context.usersHome, client))).client.call('status', {});
  writeClientFile(context.usersHome, client);
  const ring = `a ring with ${plural(status.datasets, 'dataset')}`;
  context.print(status, () => `Every host that shares this home directory now reads from ${ring}, as a client.`);
}

/** Places are used again by later jobs, so the ring's list of members grows only with the jobs that run at once. */
async function takePlace(shared: string, client: ClientFile) {
  const { Database } = await import('../../../base/database.ts');
  const { systemDisk } = await import('../../../base/system/disk.ts');
  for (let place = 1; place <= MOST_JOBS_ON_A_HOST; place++) {
    const home = clientHome(shared, client, `-job-${place}`);
    try {
      return { home, lock: new Database(systemDisk, join(home, 'job.lock'), []) };
    } catch (error) {
      if (!/locked/.test(`${error}`)) throw error;
    }
  }
  throw new LarderError('refused', `${MOST_JOBS_ON_A_HOST} jobs are running on this host. Let some finish.`);
}

/** An agent mounts its folders again at each start, but a job's are no business of the next job in its place. */
async function unmountAllIn(home: string): Promise<void> {
  const client = (await findAgent(home))?.client;
  for (const { path } of (await client?.call('folder', {}))?.mounts ?? [])
    await client?.call('unmountFolder', { path });
}

/** A scheduler kills all that a job has started, so no job may depend on another's agent. */
async function runJob(context: Context, command: string[]): Promise<void> {
  const client = readClientFile(context.usersHome);
  if (!client) throw new LarderError('usage', 'Jobs have no invitation yet. Run "larder client" once, before them.');
  const { home, lock } = await takePlace(context.usersHome, client);
  try {
    await connectOrStart(home);
    // The last job may have been killed.
    await unmountAllIn(home).catch(ignore);
    process.exitCode = await runChild(command, { ...process.env, LARDER_HOME: home });
  } finally {
    await unmountAllIn(home).catch(ignore);
    await stopAgentIn(home);
    lock.close();
  }
}

export function addBatchCommands(program: Command): void {
  program
    .command('client')
    .description('Let batch jobs on hosts that share this home directory read from the ring, donating nothing')
    .argument('[code...]', "an invitation, or - to read it from standard input; with none, this member's own")
    .option('--expires <duration>', "how long this member's own invitation is good for (default 365d)", parseDuration)
    .option('--off', 'undo it')
    .action(
      action(async (context, words: string[], { expires = YEAR_SECONDS, off }: { expires?: number; off?: boolean }) => {
        if (!off)
          return words.length > 0 ? joinAsClient(context, words.join(' ')) : inviteOwnJobs(context, Math.ceil(expires));
        const home = await Promise.try(() => context.home).catch(ignore);
        if (home && existsSync(invitationFileIn(home))) await stopAgentIn(home);
        writeClientFile(context.usersHome);
        context.print({}, () => 'Hosts no longer join as clients.');
      }),
    );

  program
    .command('job')
    .description('Run a command with a client of its own, which ends with it')
    .usage('-- <command...>')
    .argument('<command...>')
    .action(action(runJob));
}
