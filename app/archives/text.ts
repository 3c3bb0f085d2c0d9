function encodingOf(bytes: Uint8Array): string {
  const head = bytes.subarray(0, 200);
  const zerosAt = (parity: number) => head.filter((byte, index) => byte === 0 && index % 2 === parity).length;
  if ((head[0] === 0xff && head[1] === 0xfe) || zerosAt(1) > head.length / 4) return 'utf-16le';
  if ((head[0] === 0xfe && head[1] === 0xff) || zerosAt(0) > head.length / 4) return 'utf-16be';
  return 'utf-8';
}

/** Text as editors and shells save it, with `\n` between its lines. PowerShell's `>` writes UTF-16. */
export function decodeText(bytes: Uint8Array): string {
  let text: string;
  try {
    text = new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
  } catch {
    // What Excel and Notepad write in western Europe and the Americas.
    text = new TextDecoder('windows-1252').decode(bytes);
  }
  // DOS ends a file with Ctrl-Z, and joined files carry a byte order mark in the middle.
  return text
    .replace(/\r*\n|\r/g, '\n')
    .replaceAll('\uFEFF', '')
    .replaceAll('\x1a', '');
}

export function jsonOrNothing(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
