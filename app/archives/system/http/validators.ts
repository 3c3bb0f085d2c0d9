import { etagValidator, timeValidator } from '../../validators.ts';
import type { Reply } from './reply.ts';

/** Where a reply's body sits in the file, and the file's size if the reply says. */
export function extentOf(reply: Reply): { start: number; size: number | undefined } {
  if (reply.status !== 206 && reply.status !== 416) return { start: 0, size: reply.length };
  const [, start, size] = /^bytes[ =](?:(\d+)-\d+|\*)\/(?:(\d+)|\*)$/i.exec(reply.header('content-range') ?? '') ?? [];
  return { start: Number(start), size: size === undefined ? undefined : Number(size) };
}

/** A weak ETag promises the same meaning, not the same bytes, so it does not count. */
export function validatorOf(reply: Reply): string | undefined {
  const etag = reply.header('etag');
  if (etag && !etag.startsWith('W/')) return etagValidator(etag);
  return timeValidatorOf(reply);
}

function timeValidatorOf(reply: Reply): string | undefined {
  const { size } = extentOf(reply);
  const modified = Date.parse(reply.header('last-modified') ?? '');
  return size === undefined || Number.isNaN(modified) ? undefined : timeValidator(size, modified);
}

/** Whether `reply` is of the version that `validator` names. A checksum as validator is checked by the reader. */
export function isSameVersion(reply: Reply, validator: string | undefined): boolean {
  if (validator?.startsWith('etag:'))
    return etagValidator(reply.header('etag')?.replace(/^W\//, '') ?? '') === validator;
  return !validator?.startsWith('modified:') || timeValidatorOf(reply) === validator;
}
