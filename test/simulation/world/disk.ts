// The agent's `Disk`: the calls of `node:fs` that it uses, on a simulated drive.
import { constants } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { BLOCK_BYTES, CAPACITY_BYTES, sizeOf, systemError } from './drive.ts';
import { SimulatedDatabase } from './sqlite.ts';

const MEAN_LATENCY_MS = 0.3;
const UMASK = 0o022;

const kindOf = (node) => ({ isDirectory: () => !!node.entries, isFile: () => !node.entries });

function statsOf(node, { bigint } = {}) {
  const number = bigint ? BigInt : Number;
  const figures = {
    size: sizeOf(node),
    ino: node.ino,
    dev: 1,
    mtimeMs: node.mtimeMs,
    birthtimeNs: node.ino,
    mode: node.mode ?? (node.entries ? 0o755 : 0o644),
  };
  return {
    ...Object.fromEntries(Object.entries(figures).map(([key, value]) => [key, number(value)])),
    ...kindOf(node),
  };
}

/** Every call takes effect at once. */
function blockingCalls(drive) {
  function open(path, flags = 'r', mode = 0o666) {
    const creates = typeof flags === 'number' ? flags & constants.O_CREAT : /[wa]/.test(flags);
    if (`${flags}`.includes('x') && drive.find(path)) throw systemError('EEXIST', path);
    const create = () => Object.assign(drive.createFile(path), { mode: mode & ~UMASK });
    const node = creates ? (drive.find(path) ?? create()) : drive.require(path);
    if (node.entries && flags !== 'r') throw systemError('EISDIR', path);
    if (`${flags}`.includes('w') && node.bytes.length > 0) drive.write(node, Buffer.alloc(0));
    return node;
  }
  function contentsOf(node) {
    if (node.entries) throw systemError('EISDIR');
    return node.database?.image() ?? node.bytes;
  }
  return {
    open,
    close() {},
    fsync: (node) => drive.sync(node),
    read: (node, buffer, offset, length, position) =>
      contentsOf(node)
        .subarray(position, position + length)
        .copy(buffer, offset),
    write(node, bytes, position) {
      const end = position + bytes.length;
      const gap = Buffer.alloc(Math.max(0, position - node.bytes.length));
      drive.write(node, Buffer.concat([node.bytes.subarray(0, position), gap, bytes, node.bytes.subarray(end)]));
      return bytes.length;
    },
    readFile(path, encoding) {
      const bytes = contentsOf(drive.require(path));
      return encoding ? bytes.toString('utf8') : Buffer.from(bytes);
    },
    writeFile(path, content, { flag = 'w', flush, mode } = {}) {
      const node = open(path, flag, mode);
      drive.write(node, Buffer.from(content));
      if (flush) drive.sync(node);
    },
    copyFile: (from, to) => drive.write(open(to, 'w'), contentsOf(drive.require(from))),
    exists: (path) => drive.find(path) !== undefined,
    access: (path) => void drive.require(path),
    chmod: (path, mode) => void Object.assign(drive.require(path), { mode }),
    utimes: (path, _accessed, modified) => void Object.assign(drive.require(path), { mtimeMs: modified.getTime() }),
    realpath: (path) => drive.require(path) && path,
    rename: (from, to) => drive.rename(from, to),
    stat: (path, options) =>
      options?.throwIfNoEntry === false && !drive.find(path) ? undefined : statsOf(drive.require(path), options),
    statfs: (path) =>
      drive.require(path) && {
        bsize: BLOCK_BYTES,
        blocks: CAPACITY_BYTES / BLOCK_BYTES,
        bavail: Math.floor(drive.freeBytes / BLOCK_BYTES),
      },
    mkdir(path, { recursive } = {}) {
      if (!recursive && drive.require(dirname(path)) && drive.find(path)) throw systemError('EEXIST', path);
      drive.createFolders(path);
    },
    rm(path, { recursive, force } = {}) {
      if (force && !drive.find(path)) return;
      if (drive.require(path).entries && !recursive) throw systemError('EISDIR', path);
      drive.link(path, undefined);
    },
    readdir(folder, { recursive, withFileTypes } = {}) {
      if (!drive.require(folder).entries) throw systemError('ENOTDIR', folder);
      const found = [...drive.walk(folder)].filter(({ path }) => recursive || dirname(path) === folder);
      return found.map(({ path, node }) =>
        withFileTypes
          ? { name: basename(path), parentPath: dirname(path), ...kindOf(node) }
          : path.slice(folder.length + 1),
      );
    },
  };
}

/** `later` turns a blocking call into one that takes a while. */
function handleOf(node, drive, calls, later) {
  let cursor = 0;
  const at = (position, transfer) => {
    const bytes = transfer(position ?? cursor);
    if (position === null || position === undefined) cursor += bytes;
    return bytes;
  };
  const write = (bytes, position) => ({ bytesWritten: at(position, (from) => calls.write(node, bytes, from)) });
  const read = ({ buffer, offset = 0, length = buffer.length - offset, position }) => ({
    buffer,
    bytesRead: at(position, (from) => calls.read(node, buffer, offset, length, from)),
  });
  const close = later(() => {});
  return {
    read: later((buffer, offset, length, position) =>
      read(buffer instanceof Uint8Array ? { buffer, offset, length, position } : buffer),
    ),
    write: later((bytes, offset, length, position) => write(bytes.subarray(offset, offset + length), position)),
    writev: later((parts, position) => write(Buffer.concat(parts), position)),
    writeFile: later((content) => void write(Buffer.from(content))),
    truncate: later((length) => drive.write(node, Buffer.concat([node.bytes], length))),
    stat: later((options) => statsOf(node, options)),
    sync: later(() => drive.sync(node)),
    datasync: later(() => drive.sync(node)),
    close,
    [Symbol.asyncDispose]: close,
  };
}

function settingsFile(calls, path) {
  return {
    path,
    get store() {
      return calls.exists(path) ? JSON.parse(calls.readFile(path, 'utf8')) : {};
    },
    set store(values) {
      calls.mkdir(dirname(path), { recursive: true });
      calls.writeFile(`${path}.tmp`, JSON.stringify(values), { flush: true });
      calls.rename(`${path}.tmp`, path);
    },
  };
}

export const settingsOn = (drive, path) => settingsFile(blockingCalls(drive), path);

export function diskOf(process, drive, dice) {
  const calls = blockingCalls(drive);
  const later =
    (call) =>
    async (...values) => {
      await new Promise((resolve) => process.after(-MEAN_LATENCY_MS * Math.log(1 - dice.next()), resolve));
      return call(...values);
    };
  const both = Object.entries(calls).flatMap(([name, call]) => [
    [name, later(call)],
    [`${name}Sync`, call],
  ]);
  return {
    ...Object.fromEntries(both),
    constants,
    lstat: later(calls.stat),
    open: later((path, flags, mode) => handleOf(calls.open(path, flags, mode), drive, calls, later)),
    openSqlite: (path) =>
      new SimulatedDatabase(process, drive, path === ':memory:' ? undefined : calls.open(path, 'a')),
    syncSqlite: async (path) => drive.sync(drive.require(path)),
    openSettings: (folder, name) => settingsFile(calls, join(folder, `${name}.json`)),
    keepOutOfBackups: later(() => {}),
    keepPrivate: async () => true,
  };
}
