// A small NBD client, for what the real ones do not show: exactly which requests were answered, and how.
import { once } from 'node:events';
import { connect } from 'node:net';
import { Connection } from '../../app/services/disks/nbd/connection.ts';
import { COMMAND, COMMAND_FLAG, MAGIC, OPTION, u16, u32, u64 } from '../../app/services/disks/nbd/wire.ts';

const ERRORS = { 5: 'EIO', 22: 'EINVAL', 28: 'ENOSPC' };

export async function connectNbd(path) {
  const socket = connect(path);
  await once(socket, 'connect');
  const connection = new Connection(socket);
  await connection.read(18);
  await connection.send(u32(3), u64(MAGIC.option), u32(OPTION.exportName), u32(0));
  const size = Number((await connection.read(10)).readBigUInt64BE());
  const waiting = new Map();
  let lastCookie = 0;
  let isClosed = false;

  const closed = (async () => {
    for (;;) {
      const head = await connection.read(16);
      const [errno, cookie] = [head.readUInt32BE(4), Number(head.readBigUInt64BE(8))];
      const { resolve, reject, replyBytes } = waiting.get(cookie);
      if (errno === 0) resolve(await connection.read(replyBytes));
      else reject(new Error(ERRORS[errno]));
      waiting.delete(cookie);
    }
  })().catch(() => {
    isClosed = true;
    socket.destroy();
    for (const { reject } of waiting.values()) reject(new Error('disconnected'));
  });

  const head = (command, offset, length, flags) =>
    Buffer.concat([u32(MAGIC.request), u16(flags), u16(command), u64(++lastCookie), u64(offset), u32(length)]);

  const request = (command, offset, length, flags = 0, ...payload) =>
    new Promise((resolve, reject) => {
      if (isClosed) return reject(new Error('disconnected'));
      void connection.send(head(command, offset, length, flags), ...payload);
      waiting.set(lastCookie, { resolve, reject, replyBytes: command === COMMAND.read ? length : 0 });
    });

  return {
    size,
    request,
    read: (offset, length) => request(COMMAND.read, offset, length),
    write: (offset, bytes, { fua = false } = {}) =>
      request(COMMAND.write, offset, bytes.length, fua ? COMMAND_FLAG.fua : 0, bytes),
    trim: (offset, length) => request(COMMAND.trim, offset, length),
    zero: (offset, length) => request(COMMAND.writeZeroes, offset, length),
    flush: () => request(COMMAND.flush, 0, 0),
    async close() {
      void connection.send(head(COMMAND.disconnect, 0, 0, 0));
      await closed;
    },
  };
}
