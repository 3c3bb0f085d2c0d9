import { createInterface } from 'node:readline/promises';
import { Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { decodeText } from '../../base/text.ts';

/** From the terminal without echo, or else from standard input. An argument would show in `ps` and the shell's history. */
export async function readSecret(prompt: string): Promise<string> {
  if (!process.stdin.isTTY) return decodeText(await buffer(process.stdin)).replace(/\n+$/, '');
  process.stderr.write(prompt);
  const terminal = createInterface({
    input: process.stdin,
    output: new Writable({ write: (_text, _encoding, done) => done() }),
    terminal: true,
  });
  terminal.on('SIGINT', () => process.exit(130));
  try {
    return await terminal.question('');
  } finally {
    terminal.close();
    process.stderr.write('\n');
  }
}
