// Fixed newstyle negotiation. There is one export, which answers to the empty name and to the disk's own.
import { KiB } from '../../../base/sizes.ts';
import type { BlockDevice } from './block-device.ts';
import { type Connection, HangUp } from './connection.ts';
import {
  ALLOCATION_CONTEXT,
  EXPORT_FLAG,
  HANDSHAKE,
  INFO,
  MAGIC,
  MAX_PAYLOAD_BYTES,
  OPTION,
  OPTION_REPLY,
  u16,
  u32,
  u64,
} from './wire.ts';

const MAX_OPTION_BYTES = 64 * KiB;
const EXPORT_FLAGS = Object.values(EXPORT_FLAG).reduce((all, flag) => all | flag);

/** What was agreed. The size holds for the connection, even if the disk grows. */
export interface Terms {
  size: number;
  isStructured: boolean;
  reportsAllocation: boolean;
}

type Answer = [type: number, ...data: Uint8Array[]];

const ACK: Answer = [OPTION_REPLY.ack];
const INVALID: Answer = [OPTION_REPLY.invalid, Buffer.from('The option is malformed or out of order.')];
const UNKNOWN: Answer = [OPTION_REPLY.unknown, Buffer.from('No such export here. Leave the export name empty.')];

export async function negotiate(connection: Connection, device: BlockDevice, name: string): Promise<Terms> {
  const offered = HANDSHAKE.fixedNewstyle | HANDSHAKE.noZeroes;
  await connection.send(u64(MAGIC.server), u64(MAGIC.option), u16(offered));
  const clientFlags = (await connection.read(4)).readUInt32BE();
  if (clientFlags & ~offered) throw new HangUp();
  const terms: Terms = { size: device.size, isStructured: false, reportsAllocation: false };
  const names = ['', name];
  for (;;) {
    const head = await connection.read(16);
    const [option, length] = [head.readUInt32BE(8), head.readUInt32BE(12)];
    if (head.readBigUInt64BE() !== MAGIC.option || length > MAX_OPTION_BYTES) throw new HangUp();
    const data = await connection.read(length);
    if (option === OPTION.exportName) {
      if (!names.includes(data.toString())) throw new HangUp();
      const padding = Buffer.alloc(clientFlags & HANDSHAKE.noZeroes ? 0 : 124);
      await connection.send(Buffer.concat([u64(terms.size), u16(EXPORT_FLAGS), padding]));
      return terms;
    }
    const answers = answer(option, data, terms, device, names);
    for (const [type, ...parts] of answers) {
      const body = Buffer.concat(parts);
      await connection.send(Buffer.concat([u64(MAGIC.optionReply), u32(option), u32(type), u32(body.length), body]));
    }
    if (option === OPTION.abort) throw new HangUp();
    if (option === OPTION.go && answers.at(-1) === ACK) return terms;
  }
}

function answer(option: number, data: Buffer, terms: Terms, device: BlockDevice, names: string[]): Answer[] {
  switch (option) {
    case OPTION.abort:
      return [ACK];
    case OPTION.list:
      return data.length > 0 ? [INVALID] : [[OPTION_REPLY.server, u32(0)], ACK];
    case OPTION.structuredReply:
      if (data.length > 0) return [INVALID];
      terms.isStructured = true;
      return [ACK];
    case OPTION.info:
    case OPTION.go: {
      const asked = takeText(data);
      if (!asked || asked.rest.length < 2 || asked.rest.length !== 2 + 2 * asked.rest.readUInt16BE()) return [INVALID];
      if (!names.includes(asked.text)) return [UNKNOWN];
      return [
        [OPTION_REPLY.info, u16(INFO.export), u64(terms.size), u16(EXPORT_FLAGS)],
        [OPTION_REPLY.info, u16(INFO.blockSize), u32(1), u32(device.preferredBytes), u32(MAX_PAYLOAD_BYTES)],
        ACK,
      ];
    }
    case OPTION.listMetaContext:
    case OPTION.setMetaContext:
      return answerAboutContexts(option === OPTION.setMetaContext, data, terms, names);
    default:
      return [[OPTION_REPLY.unsupported]];
  }
}

function answerAboutContexts(isChoice: boolean, data: Buffer, terms: Terms, names: string[]): Answer[] {
  if (isChoice) terms.reportsAllocation = false;
  const asked = takeText(data);
  if (!asked || asked.rest.length < 4 || (isChoice && !terms.isStructured)) return [INVALID];
  const queries: string[] = [];
  let rest = asked.rest.subarray(4);
  for (let query = takeText(rest); query; query = takeText(rest)) {
    queries.push(query.text);
    rest = query.rest;
  }
  if (rest.length > 0 || queries.length !== asked.rest.readUInt32BE()) return [INVALID];
  if (!names.includes(asked.text)) return [UNKNOWN];
  const { id, name } = ALLOCATION_CONTEXT;
  const isWanted = queries.includes(name) || (!isChoice && (queries.length === 0 || queries.includes('base:')));
  if (isChoice) terms.reportsAllocation = isWanted;
  return isWanted ? [[OPTION_REPLY.metaContext, u32(isChoice ? id : 0), Buffer.from(name)], ACK] : [ACK];
}

function takeText(data: Buffer): { text: string; rest: Buffer } | undefined {
  const end = data.length < 4 ? Infinity : 4 + data.readUInt32BE();
  return end > data.length ? undefined : { text: data.toString('utf8', 4, end), rest: data.subarray(end) };
}
