import { appendFileSync, existsSync, renameSync, statSync } from 'node:fs';
import { join } from 'node:path';
import pino from 'pino';
import type { Logger } from '../../../p2p/ports.ts';
import { withoutSecrets } from '../doctor/secrets.ts';

/** Newest first. */
export const LOG_FILES = ['agent.log', 'agent.1.log', 'agent.2.log'];
const MOST_FILE_BYTES = 2_000_000;

/** The newest lines are in agent.log. A full file takes the next number, and the oldest goes. */
export function openLog(home: string, mostFileBytes = MOST_FILE_BYTES): Logger {
  const paths = LOG_FILES.map((name) => join(home, name));
  const [current] = paths as [string];
  let bytes = statSync(current, { throwIfNoEntry: false })?.size ?? 0;

  function rotate(): void {
    for (let at = paths.length - 1; at > 0; at--) {
      const [from, to] = paths.slice(at - 1, at + 1) as [string, string];
      if (existsSync(from)) renameSync(from, to);
    }
    bytes = 0;
  }

  function write(line: string): void {
    const text = withoutSecrets(line);
    try {
      if (bytes + Buffer.byteLength(text) > mostFileBytes) rotate();
      appendFileSync(current, text, { mode: 0o600 });
      bytes += Buffer.byteLength(text);
    } catch {
      // A full disk must not end the agent, which can give space back.
    }
  }
  const level = process.env.LARDER_LOG ?? 'info';
  return pino({ level, base: null, timestamp: pino.stdTimeFunctions.isoTime }, { write });
}
