// The kernel's FUSE protocol, version 7.31, as far as a read-only file system needs it. See linux/fuse.h.
// Bindings to libfuse would need that library, and a build for each runtime.
import { constants, writevSync } from 'node:fs';
import { systemCode } from '../../../../base/errors.ts';
import { KiB, MiB } from '../../../../base/sizes.ts';
import type { Child, Node } from '../ports.ts';

export const OPERATIONS = {
  ...({ lookUp: 1, forget: 2, getAttributes: 3, read: 15, describeDrive: 17, init: 26, openFolder: 27 } as const),
  ...({ releaseFolder: 29, access: 34, interrupt: 36, forgetMany: 42, listWithAttributes: 44 } as const),
};

const FLAGS = { asyncRead: 1 << 0, listWithAttributes: 1 << 13, parallelFolders: 1 << 18, maxPages: 1 << 22 };
const [REQUEST_HEADER_BYTES, ATTRIBUTES_BYTES, ENTRY_BYTES, DIRENT_BYTES] = [40, 88, 128, 24];
const [FOLDER_MODE, FILE_MODE] = [0o40000, 0o100000];
const UNKNOWN_INODE = 0xffffffffn;
const BLOCK_BYTES = 128 * KiB;

export const FOREVER_MS = 365 * 24 * 3600_000;
export const LARGEST_REQUEST_BYTES = 64 * KiB;

export interface Request {
  operation: number;
  id: bigint;
  inode: bigint;
  /** The thread that is waiting for it. */
  caller: number;
  name: string;
  /** Of an open folder. For an interrupt, the id of the request that it is about. */
  handle: bigint;
  offset: number;
  bytes: number;
  /** `access` is asked whether it may be run or entered. */
  asksToRun: boolean;
}

export function parseRequest(message: Buffer): Request {
  const operation = message.readUInt32LE(4);
  const body = message.subarray(REQUEST_HEADER_BYTES);
  const hasRange = operation === OPERATIONS.read || operation === OPERATIONS.listWithAttributes;
  const hasHandle = hasRange || operation === OPERATIONS.releaseFolder || operation === OPERATIONS.interrupt;
  return {
    operation,
    id: message.readBigUInt64LE(8),
    inode: message.readBigUInt64LE(16),
    caller: message.readUInt32LE(32),
    name: operation === OPERATIONS.lookUp ? body.toString('utf8', 0, body.indexOf(0)) : '',
    handle: hasHandle ? body.readBigUInt64LE(0) : 0n,
    offset: hasRange ? Number(body.readBigUInt64LE(8)) : 0,
    bytes: hasRange ? body.readUInt32LE(16) : 0,
    asksToRun: operation === OPERATIONS.access && (body.readUInt32LE(0) & constants.X_OK) !== 0,
  };
}

/** `answer` is the reply's body, or an errno. */
export function reply(device: number, id: bigint, answer: Uint8Array[] | number): void {
  const [errno, body] = typeof answer === 'number' ? [answer, []] : [0, answer];
  const header = Buffer.allocUnsafe(16);
  header.writeUInt32LE(body.reduce((total, { length }) => total + length, header.length));
  header.writeInt32LE(-errno, 4);
  header.writeBigUInt64LE(id, 8);
  try {
    writevSync(device, [header, ...body]);
  } catch (error) {
    // Nobody is waiting for it any more.
    if (systemCode(error) !== 'ENOENT' && systemCode(error) !== 'ENODEV') throw error;
  }
}

export function encodeInit(): Buffer {
  const out = Buffer.alloc(64);
  out.writeUInt32LE(7, 0);
  out.writeUInt32LE(31, 4);
  out.writeUInt32LE(MiB, 8); // The most read-ahead.
  out.writeUInt32LE(FLAGS.asyncRead | FLAGS.listWithAttributes | FLAGS.parallelFolders | FLAGS.maxPages, 12);
  out.writeUInt16LE(64, 16); // Reads under way, so that a few slow fetches do not hold up the others.
  out.writeUInt16LE(48, 18); // When they count as congestion.
  out.writeUInt32LE(4 * KiB, 20); // The largest write.
  out.writeUInt16LE(MiB / (4 * KiB), 28); // Pages in a request.
  return out;
}

export function encodeDrive(): Buffer {
  const out = Buffer.alloc(80);
  out.writeUInt32LE(BLOCK_BYTES, 40);
  out.writeUInt32LE(1024, 44); // The longest name.
  out.writeUInt32LE(BLOCK_BYTES, 48);
  return out;
}

export function encodeHandle(handle: bigint): Buffer {
  const out = Buffer.alloc(16);
  out.writeBigUInt64LE(handle);
  return out;
}

function writeTime(out: Buffer, secondsAt: number, nanosecondsAt: number, milliseconds: number): void {
  out.writeBigUInt64LE(BigInt(Math.floor(milliseconds / 1000)), secondsAt);
  out.writeUInt32LE(Math.floor(milliseconds % 1000) * 1e6, nanosecondsAt);
}

const [uid, gid] = [process.getuid?.() ?? 0, process.getgid?.() ?? 0];
const validMsOf = ({ isProvisional }: Node) => (isProvisional ? 0 : FOREVER_MS);

function writeAttributes(out: Buffer, at: number, { inode, isFolder, bytes, modifiedAt, isExecutable }: Node): void {
  out.writeBigUInt64LE(inode, at);
  out.writeBigUInt64LE(BigInt(bytes), at + 8);
  // With fewer blocks than its size needs, `cp` and `tar` would take it for a file of holes.
  out.writeBigUInt64LE(BigInt(Math.ceil(bytes / 512)), at + 16);
  for (const time of [0, 1, 2]) writeTime(out, at + 24 + 8 * time, at + 48 + 4 * time, modifiedAt);
  out.writeUInt32LE((isFolder ? FOLDER_MODE : FILE_MODE) | (isFolder || isExecutable ? 0o555 : 0o444), at + 60);
  out.writeUInt32LE(1, at + 64); // Links. For a folder, 1 says that they are not counted.
  out.writeUInt32LE(uid, at + 68);
  out.writeUInt32LE(gid, at + 72);
  out.writeUInt32LE(BLOCK_BYTES, at + 80);
}

export function encodeAttributes(node: Node): Buffer {
  const out = Buffer.alloc(16 + ATTRIBUTES_BYTES);
  writeTime(out, 0, 8, validMsOf(node));
  writeAttributes(out, 16, node);
  return out;
}

/** Without a node it says that there is no such name. The kernel asks again after `validMs`. */
export function encodeEntry(node: Node | undefined, validMs: number, out = Buffer.alloc(ENTRY_BYTES)): Buffer {
  writeTime(out, 16, 32, validMs);
  if (!node) return out;
  out.writeBigUInt64LE(node.inode, 0);
  writeTime(out, 24, 36, validMsOf(node));
  writeAttributes(out, 40, node);
  return out;
}

/** `next` is the offset of the child after it. */
export function encodeChild({ name, isFolder, node }: Child, next: number): Buffer {
  const nameBytes = Buffer.byteLength(name);
  const out = Buffer.allocUnsafe(ENTRY_BYTES + DIRENT_BYTES + 8 * Math.ceil(nameBytes / 8)).fill(0);
  encodeEntry(node, FOREVER_MS, out);
  out.writeBigUInt64LE(node?.inode ?? UNKNOWN_INODE, ENTRY_BYTES);
  out.writeBigUInt64LE(BigInt(next), ENTRY_BYTES + 8);
  out.writeUInt32LE(nameBytes, ENTRY_BYTES + 16);
  out.writeUInt32LE((isFolder ? FOLDER_MODE : FILE_MODE) >> 12, ENTRY_BYTES + 20);
  out.write(name, ENTRY_BYTES + DIRENT_BYTES);
  return out;
}
