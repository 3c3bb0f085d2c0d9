// The one place where users' files become text. It is ours because no library fits: those that only follow a byte
// order mark misread Windows-1252, `chardet` misreads short UTF-8, and `jschardet` keeps 50 MB of models in memory.
import { isUtf8 } from 'node:buffer';

const SNIFF_BYTES = 200;

export const hasUtf16Mark = ([first, second]: Uint8Array): boolean =>
  (first === 0xff && second === 0xfe) || (first === 0xfe && second === 0xff);

function encodingOf(bytes: Uint8Array): string {
  if (hasUtf16Mark(bytes)) return bytes[0] === 0xff ? 'utf-16le' : 'utf-16be';
  const head = bytes.subarray(0, SNIFF_BYTES);
  const zerosAt = (parity: number) => head.filter((byte, index) => byte === 0 && index % 2 === parity).length;
  if (zerosAt(1) > head.length / 4) return 'utf-16le';
  if (zerosAt(0) > head.length / 4) return 'utf-16be';
  // What Excel and Notepad write in western Europe and the Americas.
  return isUtf8(bytes) ? 'utf-8' : 'windows-1252';
}

/** Text as editors and shells save it, with `\n` between its lines. PowerShell's `>` writes UTF-16. */
export function decodeText(bytes: Uint8Array): string {
  // DOS ends a file with Ctrl-Z, and joined files carry a byte order mark in the middle.
  return new TextDecoder(encodingOf(bytes))
    .decode(bytes)
    .replace(/\r+\n|\r/g, '\n')
    .replaceAll('\uFEFF', '')
    .replaceAll('\x1a', '');
}
