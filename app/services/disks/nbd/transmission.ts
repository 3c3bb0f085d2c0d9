// Requests are carried out as they arrive, many at once, and answered in whatever order they finish.

import { Changes } from '../../../../p2p/async.ts';
import { free } from '../../../../p2p/memory.ts';
import { hasCode, LarderError, messageOf } from '../../../base/errors.ts';
import { sum } from '../../../base/runs.ts';
import { GiB, KiB, MiB } from '../../../base/sizes.ts';
import type { BlockDevice } from './block-device.ts';
import { type Connection, HangUp } from './connection.ts';
import type { Terms } from './handshake.ts';
import {
  ALLOCATION_CONTEXT,
  CHUNK,
  CHUNK_IS_LAST,
  COMMAND,
  COMMAND_FLAG,
  ERRNO,
  HOLE_OF_ZEROS,
  MAGIC,
  MAX_PAYLOAD_BYTES,
  u16,
  u32,
  u64,
} from './wire.ts';

/** The device reads ahead and writes behind by itself, so more would only lie in memory. */
const MAX_BYTES_IN_FLIGHT = 4 * MiB;
/** What a request counts for at least, which bounds their number too. */
const LEAST_WEIGHT_BYTES = 16 * KiB;
const MAX_STATUS_BYTES = GiB;
/** As the protocol advises. QEMU hangs up on an error of more than 1,000 bytes. */
const MAX_MESSAGE_BYTES = 256;
/** Beside FUA, which any command may carry. A disk that copies on write has no room to set aside for `noHole`. */
const FLAGS_OF = {
  [COMMAND.writeZeroes]: COMMAND_FLAG.noHole | COMMAND_FLAG.fastZero,
  [COMMAND.blockStatus]: COMMAND_FLAG.oneExtent,
};

/** The client's own mistake. */
class BadRequest extends LarderError {}

interface Request {
  flags: number;
  command: number;
  cookie: Buffer;
  offset: number;
  length: number;
  payload: Buffer;
}

/** Returns once the client has disconnected and every request has been answered. */
export async function transmit(
  connection: Connection,
  device: BlockDevice,
  terms: Terms,
  failed: (error: unknown) => void,
): Promise<void> {
  const finished = new Changes();
  let bytesInFlight = 0;
  let lastCause: string | undefined;
  try {
    for (;;) {
      const request = await readRequest(connection);
      if (request.command === COMMAND.disconnect) return;
      const weight = Math.max(LEAST_WEIGHT_BYTES, request.command <= COMMAND.write ? request.length : 0);
      bytesInFlight += weight;
      void carryOut(request, device, terms)
        .catch((error) => {
          // Most clients show only a number, and retry for as long as it lasts.
          if (!(error instanceof BadRequest) && messageOf(error) !== lastCause) failed(error);
          lastCause = messageOf(error);
          return failure(request, terms, error);
        })
        .then(async (reply) => {
          free(request.payload);
          await connection.send(...reply);
          reply.forEach(free);
        })
        // Half a reply may have gone out, so nothing can follow it.
        .catch(() => connection.hangUp())
        .finally(() => {
          bytesInFlight -= weight;
          finished.notify();
        });
      while (bytesInFlight > MAX_BYTES_IN_FLIGHT) await finished.next();
    }
  } finally {
    await finished.until(() => bytesInFlight === 0);
  }
}

async function readRequest(connection: Connection): Promise<Request> {
  const head = await connection.read(28);
  const [command, length] = [head.readUInt16BE(6), head.readUInt32BE(24)];
  const payloadBytes = command === COMMAND.write ? length : 0;
  if (head.readUInt32BE() !== MAGIC.request || payloadBytes > MAX_PAYLOAD_BYTES) throw new HangUp();
  const [flags, cookie, offset] = [head.readUInt16BE(4), head.subarray(8, 16), Number(head.readBigUInt64BE(16))];
  return { flags, command, cookie, offset, length, payload: await connection.read(payloadBytes) };
}

async function carryOut(request: Request, device: BlockDevice, terms: Terms): Promise<Uint8Array[]> {
  const { command, flags, offset, length } = request;
  if (flags & ~(COMMAND_FLAG.fua | (FLAGS_OF[command] ?? 0))) {
    throw new BadRequest('usage', 'The request has a flag that does not belong to its command.');
  }
  if (offset + length > terms.size) {
    const isWrite = command === COMMAND.write || command === COMMAND.writeZeroes;
    throw new BadRequest(isWrite ? 'no-room' : 'usage', 'The request goes past the end of the disk.');
  }
  switch (command) {
    case COMMAND.read:
      return read(request, device, terms);
    case COMMAND.blockStatus:
      return blockStatus(request, device, terms);
    case COMMAND.write:
      await device.write(offset, request.payload);
      break;
    case COMMAND.trim:
      // Only its ragged ends take room, and a trim is free to leave those as they are.
      await device.zero(offset, length).catch((error) => {
        if (!hasCode(error, 'no-room')) throw error;
      });
      break;
    case COMMAND.writeZeroes:
      await device.zero(offset, length);
      break;
    case COMMAND.flush:
      break;
    default:
      throw new BadRequest('usage', 'This server does not know that command.');
  }
  if (command === COMMAND.flush || flags & COMMAND_FLAG.fua) await device.flush();
  return [simpleHead(request, 0)];
}

async function read(request: Request, device: BlockDevice, terms: Terms): Promise<Uint8Array[]> {
  const { offset, length } = request;
  if (length === 0 || length > MAX_PAYLOAD_BYTES) throw new BadRequest('usage', 'A read takes 1 byte to 32 MiB.');
  const pieces = await device.read(offset, length);
  return terms.isStructured
    ? chunk(request, CHUNK.data, [u64(offset), ...pieces])
    : [simpleHead(request, 0), ...pieces];
}

async function blockStatus(request: Request, device: BlockDevice, terms: Terms): Promise<Uint8Array[]> {
  const { flags, offset, length } = request;
  if (!terms.reportsAllocation || length === 0) throw new BadRequest('usage', 'Block status was not agreed on.');
  const extents = await device.extents(offset, Math.min(length, MAX_STATUS_BYTES));
  const fields = extents
    .slice(0, flags & COMMAND_FLAG.oneExtent ? 1 : undefined)
    .flatMap((extent) => [u32(extent.length), u32(extent.isHole ? HOLE_OF_ZEROS : 0)]);
  return chunk(request, CHUNK.blockStatus, [u32(ALLOCATION_CONTEXT.id), Buffer.concat(fields)]);
}

function failure(request: Request, terms: Terms, error: unknown): Uint8Array[] {
  const errno = hasCode(error, 'no-room') ? ERRNO.noSpace : hasCode(error, 'usage') ? ERRNO.invalid : ERRNO.io;
  if (!terms.isStructured) return [simpleHead(request, errno)];
  // Cut between characters, as it must be valid UTF-8.
  const message = new Uint8Array(MAX_MESSAGE_BYTES);
  const { written } = new TextEncoder().encodeInto(messageOf(error), message);
  return chunk(request, CHUNK.error, [u32(errno), u16(written), message.subarray(0, written)]);
}

function simpleHead({ cookie }: Request, errno: number): Buffer {
  return Buffer.concat([u32(MAGIC.simpleReply), u32(errno), cookie]);
}

function chunk({ cookie }: Request, type: number, body: Uint8Array[]): Uint8Array[] {
  const length = sum(body, (part) => part.length);
  return [Buffer.concat([u32(MAGIC.structuredReply), u16(CHUNK_IS_LAST), u16(type), cookie, u32(length)]), ...body];
}
