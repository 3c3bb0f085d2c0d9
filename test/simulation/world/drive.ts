// A journalling filesystem. Changes of names reach the disk in order, and any sync commits them all. A file's contents
// reach it when that file is synced. Whatever is left alone for long enough is written back anyway.
import { basename, dirname, join } from 'node:path';

export const BLOCK_BYTES = 4096;
export const CAPACITY_BYTES = 256 * 1024 * 1024;
const WRITE_BACK_MS = 30_000;
const NOTHING = Buffer.alloc(0);

export const systemError = (code, path = '') => Object.assign(new Error(`${code}: ${path}`), { code, path });

const inBlocks = (bytes) => Math.ceil(bytes / BLOCK_BYTES) * BLOCK_BYTES;

/** A file has `bytes`, which are replaced and never changed, or an open `database` in their place. A folder has `entries`. */
export const sizeOf = (node) => (node.entries ? BLOCK_BYTES : (node.database?.size ?? node.bytes.length));

export function diskUseOf(node) {
  let bytes = node ? inBlocks(sizeOf(node)) : 0;
  for (const child of node?.entries?.values() ?? []) bytes += diskUseOf(child);
  return bytes;
}

export class Drive {
  #capacityBytes = CAPACITY_BYTES;
  #timeline;
  #dice;
  #onGrowth;
  #made = 0;
  #root;
  #journal = [];
  /** For each file with unsynced changes, what it held before them. */
  #unsynced = new Map();

  constructor(timeline, dice, onGrowth) {
    this.#timeline = timeline;
    this.#dice = dice;
    this.#onGrowth = onGrowth;
    this.#root = this.#node({ entries: new Map() });
  }

  get freeBytes() {
    return Math.max(0, this.#capacityBytes - diskUseOf(this.#root));
  }

  get isFilled() {
    return this.#capacityBytes < CAPACITY_BYTES;
  }

  /** Another program takes all but `freeBytes`. With no figure it gives the room back. */
  fill(freeBytes = Infinity) {
    this.#capacityBytes = Math.min(CAPACITY_BYTES, diskUseOf(this.#root) + freeBytes);
  }

  find(path) {
    let node = this.#root;
    for (const name of path.split('/')) if (name) node = node?.entries?.get(name);
    return node;
  }

  require(path) {
    const node = this.find(path);
    if (node) return node;
    throw systemError(this.find(dirname(path))?.bytes ? 'ENOTDIR' : 'ENOENT', path);
  }

  /** Every file and folder below `path`. */
  *walk(path) {
    for (const [name, node] of this.find(path)?.entries ?? []) {
      yield { path: join(path, name), node };
      if (node.entries) yield* this.walk(join(path, name));
    }
  }

  createFile(path) {
    return this.link(path, this.#node({ bytes: NOTHING }));
  }

  createFolders(path) {
    if (this.find(path)?.entries) return;
    this.createFolders(dirname(path));
    if (this.find(path)) throw systemError('EEXIST', path);
    this.link(path, this.#node({ entries: new Map() }));
  }

  /** With no node, it removes the name. */
  link(path, node) {
    this.#change([[path, node]]);
    return node;
  }

  rename(from, to) {
    const [node, there] = [this.require(from), this.find(to)];
    if (there?.entries?.size > 0) throw systemError('ENOTEMPTY', to);
    if (there && !there.entries !== !node.entries) throw systemError(there.entries ? 'EISDIR' : 'ENOTDIR', to);
    this.#change([
      [from, undefined],
      [to, node],
    ]);
  }

  write(file, bytes) {
    const growth = inBlocks(bytes.length) - inBlocks(file.bytes.length);
    if (growth > 0 && this.isFilled && growth > this.freeBytes) throw systemError('ENOSPC');
    this.willChange(file, () => file.bytes);
    Object.assign(file, { bytes, mtimeMs: Math.max(this.#timeline.wallClock, file.mtimeMs + 1) });
    if (growth > 0) this.#onGrowth();
  }

  /** As a user's own program would, whatever room is left, and durably. */
  save(path, bytes) {
    this.createFolders(dirname(path));
    this.sync(this.link(path, this.#node({ bytes })));
  }

  willChange(file, contents) {
    if (!this.#isRecent(this.#unsynced.get(file)))
      this.#unsynced.set(file, { at: this.#timeline.now, bytes: contents() });
  }

  sync(node) {
    this.#unsynced.delete(node);
    this.#journal = [];
  }

  /** Call when no process is left. */
  losePower() {
    const recent = this.#journal.filter((entry) => this.#isRecent(entry));
    for (const { undo } of recent.slice(this.#dice.below(recent.length + 1)).reverse()) undo();
    for (const [file, before] of this.#unsynced) {
      if (this.#isRecent(before)) file.bytes = this.#dice.pick(outcomesOf(file, before.bytes, this.#dice));
    }
    this.flush();
  }

  flush() {
    this.#journal = [];
    this.#unsynced.clear();
  }

  #isRecent(change) {
    return change !== undefined && this.#timeline.now - change.at < WRITE_BACK_MS;
  }

  #change(links) {
    const changes = links.map(([path, node]) => {
      const { entries } = this.require(dirname(path));
      if (!entries) throw systemError('ENOTDIR', path);
      return { entries, name: basename(path), node, before: entries.get(basename(path)) };
    });
    const set = (entries, name, node) => (node ? entries.set(name, node) : entries.delete(name));
    for (const { entries, name, node } of changes) set(entries, name, node);
    const undo = () => {
      for (const { entries, name, before } of changes) set(entries, name, before);
    };
    this.#journal.push({ at: this.#timeline.now, undo });
  }

  #node(contents) {
    return { ino: ++this.#made, mtimeMs: this.#timeline.wallClock, ...contents };
  }
}

/** SQLite's journal keeps a database whole. Any other file may also be cut short, or have its length and no contents. */
function outcomesOf({ bytes, isDatabase }, before, dice) {
  if (isDatabase) return [before, bytes];
  return [before, bytes, bytes.subarray(0, dice.below(bytes.length)), Buffer.alloc(bytes.length)];
}
