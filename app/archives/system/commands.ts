import { spawn } from 'node:child_process';
import { hash } from 'node:crypto';
import type { CommandTemplate } from '../../api/sources.ts';
import { LarderError, systemCode } from '../../base/errors.ts';
import { remedy } from '../../base/remedies.ts';
import { MiB } from '../../base/sizes.ts';
import { changed, notOffered, shown, Transient } from '../failures.ts';
import { withRetries } from '../patience.ts';
import type { Protocol } from '../protocol.ts';
import type { Access, FileFacts } from '../source.ts';
import { quoted, singleFile } from '../trees/listing.ts';
import { type Folder, walk } from '../trees/walk.ts';
import { decodePart } from '../urls.ts';
import type { Guarded } from './address-guard.ts';

const LARGEST_OUTPUT_BYTES = 64 * MiB;
const KEPT_ERROR_CHARACTERS = 2000;
const PASSING_TROUBLE = /timed? ?out|connection (?:refused|reset)|temporar|try again|too many/i;

/** Each value stays inside its own argument, and none can begin with a dash. */
function fill(template: string[], url: URL, offset = 0, length?: number): string[] {
  const path = decodePart(url.pathname) || '/';
  if (
    !/^(?:[\w[][\w.:[\]-]*)?$/.test(url.host) ||
    !path.startsWith('/') ||
    /\p{Cc}/u.test(path) ||
    path.split('/').includes('..')
  ) {
    throw new LarderError('usage', `${quoted(shown(url))} cannot be given to a command. Check the address.`);
  }
  // Copy programs take these for wildcards.
  const encodedPath = url.pathname.replace(/[*[\]]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
  const values: Record<string, string | number> = {
    url: `${url.protocol}//${url.username && `${url.username}@`}${url.host}${encodedPath}${url.search}`,
    host: url.host,
    path,
    encodedPath,
    quotedPath: `'${path.replaceAll("'", "'\\''")}'`,
    offset,
    length: length ?? -1,
  };
  return template.map((argument) =>
    argument.replace(/\{(\w+)\}/g, (whole, name) => `${Object.hasOwn(values, name) ? values[name] : whole}`),
  );
}

/** Runs a program with no shell, and yields what it prints. */
async function* outputOf([program = '', ...args]: string[], url: URL, env: NodeJS.ProcessEnv, access: Access) {
  const child = spawn(program, args, {
    env,
    stdio: ['ignore', 'pipe', 'pipe'],
    signal: access.signal,
    killSignal: 'SIGKILL',
    windowsHide: true,
  });
  let [complaint, hasPrinted] = ['', false];
  child.stderr.on('data', (text) => {
    complaint = (complaint + text).slice(-KEPT_ERROR_CHARACTERS);
  });
  const ended = new Promise<Error | number | null>((resolve) => child.on('error', resolve).on('close', resolve));
  try {
    for await (const piece of child.stdout as AsyncIterable<Buffer>) {
      hasPrinted = true;
      yield piece;
    }
    const outcome = await ended;
    if (outcome === 0) return;
    if (outcome instanceof Error) {
      throw new LarderError(
        'usage',
        `${program} cannot be run (${systemCode(outcome)}). Install it, or mend the template with "larder sources command".`,
      );
    }
    const lines = complaint.trim().split(/\s*\n\s*/);
    const said =
      lines.find((line) => /no such|not found|denied|refused|credential|is a dir/i.test(line)) ?? lines.at(-1);
    const reason = `${program} failed on ${shown(url)} (${said ? quoted(said) : `exit status ${outcome}`})`;
    if (hasPrinted || PASSING_TROUBLE.test(complaint)) throw new Transient('flaky', reason);
    const code = /no such file|not found|not exist/i.test(complaint) ? 'archive-missing' : 'archive-refused';
    throw new LarderError(code, `${reason}. Check the address and your login.`);
  } finally {
    child.kill('SIGKILL');
  }
}

/** Reads a bare size with anything after it, or the labelled lines of `stat`, `gfal-stat` and `curl -I`. */
function parseStat(output: string, url: URL): { size: number; validator?: string } {
  const labelled = /\b(?:size|content-length):\s*(\d+)/i.exec(output)?.[1];
  const [, bare, rest] = /^\s*(\d+)(?:\s+(.*))?$/s.exec(output) ?? [];
  const size = Number(bare ?? labelled);
  if (!Number.isSafeInteger(size)) {
    throw new LarderError(
      'archive-refused',
      `The stat command printed no size for ${shown(url)}. Check the address and the template.`,
    );
  }
  const mark = (bare === undefined ? /^\s*(?:modify|last-modified|mtime):(.+)$/im.exec(output)?.[1] : rest)?.trim();
  return {
    size,
    validator: mark ? `stat:${size}:${hash('sha256', mark).slice(0, 16)}` : undefined,
  };
}

/** Reaches any archive for which this member's owner has written a template. Templates never come from the ring. */
export function commandProtocol({ settings, guard, patience }: Guarded): Protocol {
  const templateOf = (url: URL) => settings.values.commands[url.protocol.slice(0, -1)];
  const stallMs = (url: URL) => (templateOf(url)?.stallSeconds ?? 0) * 1000;
  const mayFetchOnBehalf = async (url: URL) =>
    templateOf(url)?.offered === true && (url.host === '' || (await guard.allows(url)));

  async function allowedTemplate(url: URL, access: Access): Promise<CommandTemplate> {
    const template = templateOf(url);
    if (template === undefined || (access.onBehalf && !(await mayFetchOnBehalf(url))))
      // A template is offered only from the command line, so the window keeps the command's words.
      throw notOffered(`its ${url.protocol} command at ${url.host}`, remedy.offer.message);
    return template;
  }

  async function textOf(command: string[], url: URL, access: Access): Promise<string> {
    const pieces: Buffer[] = [];
    let length = 0;
    for await (const piece of outputOf(fill(command, url), url, settings.env, access)) {
      pieces.push(piece);
      length += piece.length;
      if (length > LARGEST_OUTPUT_BYTES)
        throw new LarderError('archive-refused', `${command[0]} prints without end. Check the template.`);
    }
    return Buffer.concat(pieces).toString();
  }

  async function probe(url: URL, access: Access): Promise<FileFacts> {
    const { read, stat, anonymous } = await allowedTemplate(url, access);
    const facts = stat && parseStat(await textOf(stat, url, access), url);
    return { ...facts, ranged: facts !== undefined && takesOffset(read), ...(!anonymous && { needsLogin: true }) };
  }

  async function readFolder(url: URL, access: Access): Promise<Folder> {
    const { list } = await allowedTemplate(url, access);
    if (list === undefined) {
      throw new LarderError(
        'usage',
        `The ${url.protocol} template cannot list folders. Add --list to it with "larder sources command".`,
      );
    }
    const lines = (await textOf(list, url, access)).split('\n').map((line) => line.trim());
    // globus-url-copy begins with the folder's own address.
    const names = lines.filter((line) => line !== '' && !line.includes('://'));
    return { entries: names.map((name) => ({ name: name.replace(/\/$/, ''), isFolder: name.endsWith('/') })) };
  }

  return {
    async list(url, selection, access) {
      if (!url.pathname.endsWith('/')) return singleFile(url);
      const slow = { ...patience, stallMs: stallMs(url) };
      return walk(url, selection, access, (folder) =>
        withRetries(url.host, slow, access, (inner) => readFolder(folder, inner)),
      );
    },
    probe: (file, access) => probe(new URL(file.url), access),
    async *read(file, { start, end }, access) {
      const url = new URL(file.url);
      const { read, stat, anonymous } = await allowedTemplate(url, access);
      if (!anonymous && !file.needsLogin) {
        throw new LarderError(
          'login-needed',
          `This dataset is public, and your ${url.protocol} command may use a login. If it uses none, save it with --anonymous.`,
        );
      }
      if (stat && file.validator?.startsWith('stat:') && (await probe(url, access)).validator !== file.validator)
        throw changed(url);
      const from = takesOffset(read) ? start : 0;
      let toSkip = start - from;
      for await (const piece of outputOf(
        fill(read, url, from, end === undefined ? undefined : end - from),
        url,
        settings.env,
        access,
      )) {
        yield toSkip > 0 ? piece.subarray(toSkip) : piece;
        toSkip -= piece.length;
      }
    },
    mayFetchOnBehalf,
    stallMs,
    close() {},
  };
}

const takesOffset = (command: string[]) => command.some((argument) => argument.includes('{offset}'));
