// Range and conditional requests, as in RFC 9110.
import type { IncomingHttpHeaders } from 'node:http';
import { parse } from 'range-parser';
import type { Run } from '../../base/runs.ts';

const MOST_RANGES = 256;
/** The bit of the parser's code that is set when any range is badly written. */
const MALFORMED = 1;

export interface Validators {
  etag: string;
  modifiedAt: number;
  /** The version's time. */
  createdAt: number;
}

/** Undefined when the whole file is to be sent, and empty when no range lies inside it. */
export function parseRanges(header: string | undefined, size: number): Run[] | undefined {
  const text = header?.replace(/\s/g, ' ') ?? '';
  // The library returns only the ranges that lie inside the file, and the bound is on all that are asked for.
  const asked = text.slice(text.indexOf('=') + 1).match(/[^ ,][^,]*/g)?.length ?? 0;
  if (asked > MOST_RANGES) return undefined;
  const { code, type, ranges } = parse(size, text);
  if (type.trimEnd() !== 'bytes' || code & MALFORMED) return undefined;
  return ranges.map(({ start, end }) => [start, end + 1]);
}

const secondsOf = (time: number) => Math.floor(time / 1000);

/** The status with which a condition ends the request, if one does. */
export function unmetCondition(
  headers: IncomingHttpHeaders,
  { etag, modifiedAt, createdAt }: Validators,
): 304 | 412 | undefined {
  const names = (list: string) => list.split(',').some((tag) => ['*', etag].includes(tag.trim()));
  // A new version may bring a file with an older time, so only a date after the version's shows that nothing changed.
  const ageSince = (date = '') => {
    const since = secondsOf(Date.parse(date));
    return since === secondsOf(modifiedAt) ? 0 : secondsOf(Math.max(modifiedAt, createdAt)) - since;
  };
  const { 'if-match': ifMatch, 'if-none-match': ifNoneMatch } = headers;
  if (ifMatch ? !names(ifMatch) : ageSince(headers['if-unmodified-since']) > 0) return 412;
  if (ifNoneMatch ? names(ifNoneMatch.replaceAll('W/', '')) : ageSince(headers['if-modified-since']) <= 0) return 304;
  return undefined;
}

export function rangesAsked(headers: IncomingHttpHeaders, size: number, { etag, modifiedAt }: Validators) {
  const ifRange = headers['if-range'];
  const isSameFile = ifRange === undefined || ifRange === etag || ifRange === new Date(modifiedAt).toUTCString();
  return isSameFile ? parseRanges(headers.range, size) : undefined;
}
