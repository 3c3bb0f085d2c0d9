// Flags and arguments that say which files are meant.
import { readFile, stat } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { buffer } from 'node:stream/consumers';
import type { Command } from 'commander';
import { ignore } from '../../../p2p/async.ts';
import type { Patterns } from '../../archives/source.ts';
import { LarderError } from '../../base/errors.ts';
import { diskError } from '../../base/files.ts';

export interface ListFlags extends Patterns {
  list?: string;
  base?: string;
}

const collect = (pattern: string, earlier: string[] = []) => [...earlier, pattern];

export const withPatterns = (command: Command) =>
  command
    .option('--include <glob>', 'take only these files of a tree; may be repeated', collect)
    .option('--exclude <glob>', 'leave these out; may be repeated', collect);

export const withBase = (command: Command) => command.option('--base <url>', "where the list's relative names are");

export const withList = (command: Command) =>
  withBase(command.option('--list <file>', 'a list of URLs or checksums, or a BagIt bag; - for standard input'));

/** The agent has another working directory. No dataset's name starts with `./`. */
export const absoluteIfPath = (ref: string): string => (/^\.\.?(?:[\\/]|$)/.test(ref) ? resolve(ref) : ref);

export async function readList(given: string, base?: string) {
  const isBag = (await stat(given).catch(ignore))?.isDirectory();
  const path = isBag ? join(given, 'bagit.txt') : given;
  const content = await (given === '-' ? buffer(process.stdin) : readFile(path)).catch((error) => {
    throw isBag
      ? new LarderError('bad-list', `${given} is a folder, and not a BagIt bag. Give the list's own path.`)
      : diskError(error, `read ${path}`);
  });
  return {
    fileName: given === '-' ? 'standard input' : basename(path),
    folder: given === '-' ? undefined : dirname(resolve(path)),
    base64: content.toString('base64'),
    base: base && absoluteIfPath(base),
  };
}

/** The fields of a request that name a source or a list. */
export async function sourceOrList(ref: string | undefined, { list, base, include, exclude }: ListFlags) {
  if ((ref === undefined) === (list === undefined))
    throw new LarderError('usage', 'Give either a source or --list FILE.');
  if (base !== undefined && list === undefined)
    throw new LarderError('usage', '--base is for a list. Add --list FILE.');
  return {
    ref: ref && absoluteIfPath(ref),
    list: list === undefined ? undefined : await readList(list, base),
    include,
    exclude,
  };
}
