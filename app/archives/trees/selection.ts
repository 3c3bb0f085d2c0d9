import picomatch from 'picomatch';
import { LarderError } from '../../base/errors.ts';
import type { Patterns } from '../source.ts';

/** Which files of a tree are wanted. A pattern that names a folder names all that is in it. */
export class Selection {
  readonly isEverything: boolean;
  readonly #isIncluded: (path: string) => boolean;
  readonly #isExcluded: (path: string) => boolean;
  /** The folders that every included file is under; `''` stands for anywhere. */
  readonly #roots: string[];

  constructor({ include = [], exclude = [] }: Patterns) {
    this.isEverything = include.length + exclude.length === 0;
    const included = include.map(anchored);
    this.#isIncluded = included.length === 0 ? () => true : matcher(included);
    this.#isExcluded = exclude.length === 0 ? () => false : matcher(exclude.map(anchored));
    this.#roots = included.length === 0 ? [''] : included.map((glob) => picomatch.scan(glob, { unescape: true }).base);
  }

  wants(path: string): boolean {
    return this.#isIncluded(path) && !this.#isExcluded(path);
  }

  /** False if nothing under `folder` can be wanted, so that it need not be listed. */
  enters(folder: string): boolean {
    const isOnTheWay = (root: string) =>
      root === '' || `${root}/`.startsWith(`${folder}/`) || folder.startsWith(`${root}/`);
    return !this.#isExcluded(folder) && this.#roots.some(isOnTheWay);
  }
}

function anchored(pattern: string): string {
  const glob = pattern.replace(/\/+$/, '');
  if (glob === '') throw new LarderError('usage', 'A pattern is empty. Write one like "*.nc" or "2020/**".');
  return glob.includes('/') ? glob.replace(/^\.?\//, '') : `**/${glob}`;
}

const matcher = (globs: string[]) =>
  picomatch([...globs, ...globs.map((glob) => `${glob}/**`)], { dot: true, nonegate: true, noextglob: true });
