// The lab's data, and every state that it has ever had: what a read is compared with.
import { createHash, hash } from 'node:crypto';
import { MiB } from '../../app/base/sizes.ts';
import { sizeFrom } from './plan.ts';
import { Dice } from './world/dice.ts';

export const LOGIN_HOST = 'members.test';
const CHOSEN_NAMES = ['results', 'figures', 'thesis', 'run-1', 'run-2', 'run-3'];
export const TREE = 'https://archive.test/era5/';
const LARGE = { url: 'https://archive.test/reads.bam', bytes: 9.5 * MiB };
const SOURCES = {
  'https://archive.test/tas.nc': [''],
  'https://archive.test/pr.nc': [''],
  'https://archive.test/reads.bam': [''],
  'https://archive.test/data.csv': [''],
  [TREE]: ['jan.nc', 'feb.nc', 'docs/notes.txt', 'docs/grid.nc'],
  [`https://${LOGIN_HOST}/data.csv`]: [''],
};
/** Other words for parts of the tree: the rest of the URL, a pattern, and the paths that result. */
const PARTS = [
  ['docs/', undefined, ['notes.txt', 'grid.nc']],
  ['jan.nc', undefined, ['']],
  ['docs/notes.txt', undefined, ['']],
  ['', '*.nc', ['jan.nc', 'feb.nc', 'docs/grid.nc']],
];
/** A prime, so that no two chunks of a file are alike. */
const PATTERN_BYTES = 4093;

/** A file or tree as its author knows it. A lone file has the path ''. `source` is what `info` says of it. */
export class Origin {
  /** By path, oldest first. */
  states = new Map();

  constructor(label, paths, details) {
    this.label = label;
    for (const path of paths) this.states.set(path, []);
    Object.assign(this, details);
  }

  /** Gives a file new bytes, and returns them. */
  rewrite(path, size) {
    const states = this.states.get(path);
    const label = `${this.label}/${path}/${states.length}`;
    const pattern = createHash('shake256', { outputLength: PATTERN_BYTES }).update(label).digest();
    // Long enough to be told from every other file.
    states.push(Buffer.alloc(Math.max(size, 16), pattern));
    return states.at(-1);
  }

  /** Whether each of `files` is a state of the file at its path. */
  explains(files) {
    return [...files].every(([path, bytes]) => this.states.get(path)?.some((state) => state.equals(bytes)));
  }
}

export class Data {
  sources = [];
  /** In some labs, the source that is too large to keep, however it changes. */
  large;
  /** By the name that each was staged under. */
  locks = new Map();
  #added = new Map();
  #archive;

  constructor(seed, archive, { hasLargeFile }) {
    const dice = new Dice(seed, 'data');
    this.#archive = archive;
    for (const [url, paths] of Object.entries(SOURCES)) {
      const source = new Origin(url, paths, { url, source: url, needsLogin: url.includes(LOGIN_HOST) });
      this.sources.push(source);
      for (const path of paths) this.publish(source, path, sizeFrom(dice) / paths.length);
    }
    const tree = this.sources.find(({ url }) => url === TREE);
    const parts = PARTS.map(([inside, pattern, paths]) => {
      const url = TREE + inside + (pattern ? `#include=${pattern}` : '');
      const part = new Origin(url, [], { url, source: url, whole: tree, inside });
      for (const path of paths) part.states.set(path, tree.states.get(inside + path));
      return part;
    });
    const overlapping = dice.chance(0.5) ? [tree, ...dice.shuffled(parts).slice(dice.below(parts.length))] : [];
    // In some labs everyone works on the same one or two, and so gets in the others' way.
    this.favourites = [...overlapping, ...dice.shuffled(this.sources).slice(0, dice.pick([1, 2, 3, 6, 6]))];
    if (hasLargeFile) {
      this.large = this.sources.find(({ url }) => url === LARGE.url);
      this.publish(this.large, '');
      this.favourites.push(this.large);
    }
    this.sources.push(...parts);
    this.names = dice.shuffled(CHOSEN_NAMES).slice(0, dice.pick([1, 3, 6, 6]));
  }

  publish(source, path, size) {
    if (source.whole) return this.publish(source.whole, source.inside + path, size);
    const bytes = source.rewrite(path, source === this.large ? LARGE.bytes : Math.ceil(size));
    const validator = `"${source.states.get(path).length}"`;
    this.#archive.files.set(source.url + path, { bytes, validator, needsLogin: source.needsLogin });
  }

  /** What one user keeps under a name. */
  ownedBy(computer, name) {
    const label = `${computer.name}'s ${name}`;
    const path = `/home/user/work/${name}`;
    const source = `files that ${computer.name} added from ${path}`;
    const paths = name.startsWith('run') ? ['log.txt', 'out/model.bin'] : [''];
    if (!this.#added.has(label)) this.#added.set(label, new Origin(label, paths, { path, source }));
    return this.#added.get(label);
  }

  /** A lock file stands for one state of each of its files. Undefined if it has a checksum that its file never had. */
  lockedBy(text) {
    const { isTree, files } = JSON.parse(text);
    const label = `the lock of ${files.map(({ path, checksum }) => `${path} ${checksum.slice(7, 15)}`).join(', ')}`;
    const needsLogin = files.some(({ url }) => url?.includes(LOGIN_HOST));
    const origin = new Origin(label, [], { needsLogin });
    for (const { path, url, checksum } of files) {
      const source = this.sources.find(
        (each) => url?.startsWith(each.url) && each.states.has(url.slice(each.url.length)),
      );
      const added = () => [...this.#added.values()].flatMap((each) => [...each.states.values()].flat());
      const states = url ? source.states.get(url.slice(source.url.length)) : added();
      const state = states.find((bytes) => `sha256:${hash('sha256', bytes)}` === checksum);
      if (!state) return undefined;
      origin.states.set(isTree ? path : '', [state]);
    }
    return this.locks.values().find((each) => each.label === label) ?? origin;
  }

  /** There may be several, as a tree that lacks files looks like one of its parts. */
  originsOf(files) {
    return [...this.sources, ...this.#added.values()].filter((origin) => origin.explains(files));
  }

  /** The hashes that the first chunks of what needs a login would have. */
  secretHashes() {
    const states = this.sources.filter(({ needsLogin }) => needsLogin).flatMap(({ states }) => states.get(''));
    return states.map((bytes) => hash('sha256', bytes.subarray(0, 1024 * 1024)));
  }
}
