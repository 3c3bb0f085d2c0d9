import { CsvError, parse } from 'csv-parse/sync';
import { parseSize } from '../../base/sizes.ts';
import { badLine, quoted } from './files.ts';
import type { Access } from './trace.ts';

const COLUMNS = {
  id: ['id', 'objid', 'objectid', 'key', 'dataset', 'name', 'file'],
  size: ['size', 'bytes', 'objsize', 'objectsize', 'sizebytes'],
  time: ['time', 'timestamp'],
  cost: ['cost', 'costseconds'],
  reader: ['reader', 'member'],
};
const DELIMITERS = [',', ';', '\t', '|'];
const LINES_ABOVE_HEADER = 20;
const TOTAL = /^(grand |sub)?(totals?|sum):?$/i;

export interface Header {
  /** Counted from 1. */
  line: number;
  delimiter: string;
  width: number;
  /** -1 for a column that is not there. */
  columns: Record<keyof typeof COLUMNS, number>;
}

export function findHeader(lines: string[]): Header | undefined {
  for (const [index, line] of lines.slice(0, LINES_ABOVE_HEADER).entries()) {
    for (const delimiter of DELIMITERS) {
      const names = line.split(delimiter).map((name) => name.toLowerCase().replace(/[^a-z0-9]/g, ''));
      const find = (column: keyof typeof COLUMNS) =>
        COLUMNS[column].map((name) => names.indexOf(name)).find((at) => at >= 0) ?? -1;
      const [id, size] = [find('id'), find('size')];
      if (id < 0 || size < 0) continue;
      const columns = { id, size, time: find('time'), cost: find('cost'), reader: find('reader') };
      return { line: index + 1, delimiter, width: names.length, columns };
    }
  }
  return undefined;
}

/** CSV with the columns id and size, and optionally time, cost and reader. */
export function readTable(path: string, lines: string[], header: Header): Access[] {
  const trace: Access[] = [];
  let bytesAbove = 0;
  const addRow = (fields: string[], { lines: linesRead }: { lines: number }) => {
    const refuse = (cause: string) => badLine(path, header.line + linesRead, cause);
    if (fields.every((field) => field === '')) return null;
    const access = accessOf(fields, header, refuse);
    if (trace.length > 1 && access.bytes === bytesAbove && TOTAL.test(access.id)) {
      throw refuse('it is the total of the rows above, and not a request');
    }
    bytesAbove += access.bytes;
    trace.push(access);
    return null;
  };
  try {
    parse(lines.slice(header.line).join('\n'), {
      delimiter: header.delimiter,
      record_delimiter: '\n',
      trim: true,
      relax_column_count: true,
      on_record: addRow,
    });
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    const rowsRead = Number(error.code === 'CSV_QUOTE_NOT_CLOSED' ? Number(error.records) + 1 : error.lines);
    const unbalanced = lines.findIndex((line, index) => index >= header.line && line.split('"').length % 2 === 0);
    throw badLine(path, unbalanced >= 0 ? unbalanced + 1 : header.line + rowsRead, 'a quotation mark is out of place');
  }
  // A sheet may have been sorted by another column, and members' logs put end to end.
  return header.columns.time < 0 ? trace : trace.sort((a, b) => (a.timeMs ?? 0) - (b.timeMs ?? 0));
}

function accessOf(fields: string[], { columns, width, delimiter }: Header, refuse: (cause: string) => Error): Access {
  if (fields.slice(width).some((field) => field !== '')) {
    throw refuse(`it has ${fields.length} fields and the header has ${width}`);
  }
  const field = (column: keyof typeof COLUMNS) => fields[columns[column]]?.trim() ?? '';
  const read = (column: keyof typeof COLUMNS, convert: (text: string) => number, expected: string) => {
    if (field(column) === '') throw refuse(`the ${column} is missing`);
    // Spreadsheets write semicolons where the comma is the decimal mark. In a size it might still group thousands.
    const hasDecimalComma = delimiter === ';' && column !== 'size';
    const value = convert(hasDecimalComma ? field(column).replace(',', '.') : field(column));
    if (!(value >= 0 && value < Infinity)) throw refuse(`the ${column} ${quoted(field(column))} is not ${expected}`);
    return value;
  };
  if (field('id') === '') throw refuse('the id is missing');
  const access: Access = {
    id: field('id').normalize(),
    bytes: read('size', bytesOf, 'a whole number of bytes, or like 1.5GB'),
  };
  if (columns.time >= 0) access.timeMs = read('time', millisecondsOf, 'in seconds, or like 2026-03-01T09:30:00Z');
  if (field('cost') !== '') access.costSeconds = read('cost', decimalOf, 'a number of seconds');
  if (field('reader') !== '') access.reader = field('reader');
  return access;
}

const decimalOf = (text: string) => (/^\+?\d+(?:\.\d*)?(?:e[+-]?\d+)?$/i.test(text) ? Number(text) : Number.NaN);

function bytesOf(text: string): number {
  // 1.000 is a thousand in half of the world.
  if (/^[1-9]\d{0,2}\.\d{3}$/.test(text)) return Number.NaN;
  const number = decimalOf(/^\d{1,3}(\s\d{3})+$/.test(text) ? text.replace(/\s/g, '') : text);
  if (!Number.isNaN(number)) return Number.isSafeInteger(number) ? number : Number.NaN;
  try {
    return parseSize(text);
  } catch {
    return Number.NaN;
  }
}

function millisecondsOf(text: string): number {
  const iso = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|[+-]\d\d:?\d\d)?)?$/.exec(text);
  return iso === null ? decimalOf(text) * 1000 : Date.parse(`${iso[1]}T${iso[2] ?? '00:00'}${iso[3] ?? 'Z'}`);
}
