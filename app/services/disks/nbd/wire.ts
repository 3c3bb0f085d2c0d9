// The numbers of the NBD protocol, as its specification names them.
export const MAGIC = {
  server: 0x4e42444d41474943n,
  option: 0x49484156454f5054n,
  optionReply: 0x3e889045565a9n,
  request: 0x25609513,
  simpleReply: 0x67446698,
  structuredReply: 0x668e33ef,
};

export const HANDSHAKE = { fixedNewstyle: 1, noZeroes: 2 };

export const OPTION = {
  exportName: 1,
  abort: 2,
  list: 3,
  info: 6,
  go: 7,
  structuredReply: 8,
  listMetaContext: 9,
  setMetaContext: 10,
};

export const OPTION_REPLY = {
  ack: 1,
  server: 2,
  info: 3,
  metaContext: 4,
  unsupported: 2 ** 31 + 1,
  invalid: 2 ** 31 + 3,
  unknown: 2 ** 31 + 6,
};

export const INFO = { export: 0, blockSize: 3 };

export const EXPORT_FLAG = {
  hasFlags: 1 << 0,
  flush: 1 << 2,
  fua: 1 << 3,
  trim: 1 << 5,
  writeZeroes: 1 << 6,
  multiConn: 1 << 8,
  fastZero: 1 << 11,
};

export const COMMAND = { read: 0, write: 1, disconnect: 2, flush: 3, trim: 4, writeZeroes: 6, blockStatus: 7 };
export const COMMAND_FLAG = { fua: 1, noHole: 2, oneExtent: 8, fastZero: 16 };
export const CHUNK = { data: 1, blockStatus: 5, error: 2 ** 15 + 1 };
export const CHUNK_IS_LAST = 1;
export const ERRNO = { io: 5, invalid: 22, noSpace: 28 };

export const ALLOCATION_CONTEXT = { id: 1, name: 'base:allocation' };
export const HOLE_OF_ZEROS = 3;
export const MAX_PAYLOAD_BYTES = 32 * 1024 * 1024;

export function u16(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(2);
  bytes.writeUInt16BE(value);
  return bytes;
}

export function u32(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

export function u64(value: number | bigint): Buffer {
  const bytes = Buffer.allocUnsafe(8);
  bytes.writeBigUInt64BE(BigInt(value));
  return bytes;
}
