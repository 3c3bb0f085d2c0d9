import { stripVTControlCharacters } from 'node:util';
import { gunzipSync } from 'node:zlib';
import { LarderError } from '../../base/errors.ts';
import { MiB } from '../../base/sizes.ts';
import { decodeText } from '../../base/text.ts';

const LARGEST_LIST_BYTES = 256 * MiB;

/** A list's text, however it was saved, with `\n` between its lines. */
export function textOf(content: Uint8Array, fileName: string): string {
  const notText = (what: string) =>
    new LarderError('bad-list', `${fileName} is ${what}. Save the list as plain text or CSV.`);
  if (content[0] === 0x50 && content[1] === 0x4b && content[2] === 3) throw notText('a workbook or a zip file');
  let bytes = content;
  try {
    if (content[0] === 0x1f && content[1] === 0x8b)
      bytes = gunzipSync(content, { maxOutputLength: LARGEST_LIST_BYTES });
  } catch {
    throw notText('a damaged or very large gzip file');
  }
  const text = decodeText(bytes);
  if (text.includes('\0')) throw notText('not text');
  if (text.startsWith('{\\rtf')) throw notText('rich text');
  if (/^\s*<(?:!doctype html|html)/i.test(text)) throw notText('a web page');
  // Pasted from a terminal or a chat.
  return stripVTControlCharacters(text).replace(/^```\w*$/gm, '');
}
