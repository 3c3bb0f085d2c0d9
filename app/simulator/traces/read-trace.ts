import { LarderError } from '../../base/errors.ts';
import type { TraceFormat } from '../names.ts';
import { badLine, linesOf, quoted, readUnpacked, textOf } from './files.ts';
import { findHeader, readTable } from './table.ts';
import type { Access, Trace } from './trace.ts';

export interface TraceOptions {
  format?: TraceFormat | undefined;
  /** The size of every object in a format that has none. */
  objectBytes?: number | undefined;
}

const ORACLE_RECORD_BYTES = 24;

export async function readTrace(path: string, { format, objectBytes = 1 }: TraceOptions = {}): Promise<Trace> {
  const bytes = await readUnpacked(path);
  const text = format === 'int32' || format === 'oracle-general' ? undefined : textOf(bytes);
  if (text !== undefined) return readText(path, linesOf(text), format, objectBytes);
  if (format === 'oracle-general' || (format === undefined && /oracleGeneral/i.test(path))) {
    return recordOffsets(path, bytes, ORACLE_RECORD_BYTES).map((at) => ({
      timeMs: bytes.readUInt32LE(at) * 1000,
      id: String(bytes.readBigUInt64LE(at + 4)),
      bytes: bytes.readUInt32LE(at + 12),
    }));
  }
  if (format === 'int32' || (format === undefined && /\.(trc|trace)\b/i.test(path))) {
    return recordOffsets(path, bytes, 4).map((at) => ({ id: String(bytes.readInt32BE(at)), bytes: objectBytes }));
  }
  throw new LarderError('bad-list', `${path} is not text. Name its layout with --format oracle-general or int32.`);
}

function readText(path: string, lines: string[], format: TraceFormat | undefined, objectBytes: number): Access[] {
  if (lines.every((line) => line.trim() === '')) {
    throw new LarderError('bad-list', `${path} is empty. Give a CSV file with the header id,size.`);
  }
  const header = format === 'keys' ? undefined : findHeader(lines);
  if (header !== undefined) return readTable(path, lines, header);
  const trace: Access[] = [];
  for (const [index, line] of lines.entries()) {
    const id = line.trim();
    if (id === '' || id === '*') continue;
    if (format !== 'keys' && (format === 'csv' || !/^-?\d+$/.test(id))) {
      if (trace.length > 0) throw badLine(path, index + 1, `${quoted(id)} is not a numeric key`);
      const remedy = 'Begin the file with that header, or pass --format keys for one name a line.';
      throw badLine(path, index + 1, `${quoted(id)} is not the header id,size`, remedy);
    }
    trace.push({ id, bytes: objectBytes });
  }
  return trace;
}

function recordOffsets(path: string, bytes: Buffer, recordBytes: number): number[] {
  const count = Math.floor(bytes.length / recordBytes);
  if (bytes.length % recordBytes !== 0) {
    const cause = `${path} ends in the middle of record ${count + 1} (each has ${recordBytes} bytes)`;
    throw new LarderError('bad-list', `${cause}. Copy the file again, or check --format.`);
  }
  return Array.from({ length: count }, (_, index) => index * recordBytes);
}
