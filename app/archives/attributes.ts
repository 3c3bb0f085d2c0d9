// What archives say of a file beside its bytes, in the form that a manifest keeps.
import { type Attributes, LATEST_TIME } from '../base/attributes.ts';

/** A time that makes no sense is left out, so that it costs no file its place, and hides no time that a listing gave. */
export function modified(time: number | string | null | undefined): Pick<Attributes, 'modifiedAt'> {
  const ms = Math.round(typeof time === 'number' ? time : Date.parse(inUtc(time ?? '')));
  return ms >= 0 && ms <= LATEST_TIME ? { modifiedAt: ms } : {};
}

/** With no zone, `Date.parse` would take this machine's. */
const inUtc = (text: string) =>
  /\d:\d\d(?:\.\d+)?$|\d:\d\d \d{4}$/.test(text) && !/[+-]\d\d:\d\d$/.test(text) ? `${text}Z` : text;

/** As in Git, the owner's bit decides. */
export const executableBy = (mode: number | undefined): Pick<Attributes, 'executable'> =>
  mode === undefined ? {} : { executable: (mode & 0o100) !== 0 };
