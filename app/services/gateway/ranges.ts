// Range and conditional requests, as in RFC 9110.
import type { IncomingHttpHeaders } from 'node:http';
import type { Run } from '../../base/runs.ts';

const MOST_RANGES = 256;

export interface Validators {
  etag: string;
  modifiedAt: number;
}

/** Undefined when the whole file is to be sent, and empty when no range lies inside it. */
export function parseRanges(header: string | undefined, size: number): Run[] | undefined {
  const specs =
    /^bytes\s*=(.*)$/i
      .exec(header ?? '')?.[1]
      ?.split(',')
      .filter((spec) => spec.trim() !== '') ?? [];
  if (specs.length === 0 || specs.length > MOST_RANGES) return undefined;
  const runs: Run[] = [];
  for (const spec of specs) {
    const [, first, last] = /^(\d*)-(\d*)$/.exec(spec.trim()) ?? [];
    if (!first && !last) return undefined;
    if (first && last && Number(last) < Number(first)) return undefined;
    const start = first ? Number(first) : Math.max(0, size - Number(last));
    const end = first && last ? Math.min(size, Number(last) + 1) : size;
    if (start < end) runs.push([start, end]);
  }
  return runs;
}

const secondsOf = (time: number) => Math.floor(time / 1000);

/** The status with which a condition ends the request, if one does. */
export function unmetCondition(headers: IncomingHttpHeaders, { etag, modifiedAt }: Validators): 304 | 412 | undefined {
  const names = (list: string) => list.split(',').some((tag) => ['*', etag].includes(tag.trim()));
  const ageSince = (date = '') => secondsOf(modifiedAt) - secondsOf(Date.parse(date));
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
