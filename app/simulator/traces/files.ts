import { constants } from 'node:buffer';
import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import { LarderError, messageOf, systemCode } from '../../base/errors.ts';
import { decodeText, hasUtf16Mark } from '../../base/text.ts';

const GZIP = Buffer.from([0x1f, 0x8b]);
const XZ = Buffer.from([0xfd, 0x37, 0x7a, 0x58, 0x5a, 0x00]);
const ZIP = Buffer.from('PK\x03\x04');
const ZSTD = Buffer.from([0x28, 0xb5, 0x2f, 0xfd]);

const startsWith = (bytes: Buffer, magic: Buffer) => bytes.subarray(0, magic.length).equals(magic);

/** A file's bytes, unpacked if they are gzip or xz. `-` is standard input. */
export async function readUnpacked(path: string): Promise<Buffer> {
  const bytes = await (path === '-' ? buffer(process.stdin) : readFile(path)).catch((error) => {
    const cause = systemCode(error) === 'ENOENT' ? 'there is no such file' : messageOf(error);
    throw new LarderError('no-such-file', `Cannot read ${path}: ${cause}. Check the path.`);
  });
  if (startsWith(bytes, ZIP) || startsWith(bytes, ZSTD)) {
    throw new LarderError('bad-list', `${path} is a workbook, zip or zstd file. Unpack it, or save it as CSV.`);
  }
  try {
    if (startsWith(bytes, GZIP)) return gunzipSync(bytes);
    return startsWith(bytes, XZ) ? await unpackXz(bytes) : bytes;
  } catch (error) {
    throw new LarderError('bad-list', `Cannot unpack ${path}: ${messageOf(error)}. Copy the file again.`);
  }
}

async function unpackXz(bytes: Buffer): Promise<Buffer> {
  const { default: xz } = await import('xz-decompress');
  return buffer(new xz.XzReadableStream(ReadableStream.from([bytes])));
}

/** The text in UTF-8, UTF-16 or Windows-1252; `undefined` if the bytes are not text. */
export function textOf(bytes: Buffer): string | undefined {
  // A binary trace is as full of zeros as UTF-16 is, so here only the mark tells them apart.
  if (!hasUtf16Mark(bytes) && bytes.subarray(0, 4096).includes(0)) return undefined;
  if (bytes.length > constants.MAX_STRING_LENGTH) {
    throw new LarderError('bad-list', 'That is more text than can be read at once. Give up to 500 MB of it.');
  }
  return decodeText(bytes);
}

export const linesOf = (text: string) => text.split('\n');

export function badLine(path: string, line: number, cause: string, remedy = 'Mend or remove that line.'): LarderError {
  return new LarderError('bad-list', `${path}, line ${line}: ${cause}. ${remedy}`);
}

/** Short and printable, for an error message. */
export const quoted = (text: string) => JSON.stringify(text.length > 40 ? `${text.slice(0, 40)}…` : text);
