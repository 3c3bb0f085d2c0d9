import { CodedError, messageOf, RingError } from '../errors.ts';
import type { Random } from '../ports.ts';

// Below every system's ephemeral range, so that an outgoing connection never sits on a port that we keep.
const FIRST_PORT = 20_000;
const LAST_PORT = 32_000;
const ATTEMPTS = 20;
const WHY_NOT_LISTENING = [
  ['EADDRINUSE', 'the port is taken'],
  ['EACCES', 'the port is reserved for the system'],
  ['EADDRNOTAVAIL', 'it is not an address of this machine'],
  ['EAFNOSUPPORT', 'this machine has no IPv6'],
] as const;

const isTaken = (error: unknown) => error instanceof Error && /EADDRINUSE|EACCES/.test(error.message);

/** Listens on the port used last time if it is free, and otherwise on a new one. Returns the port. */
export async function listenOnKeptPort(
  random: Random,
  kept: number | undefined,
  listen: (port: number) => Promise<unknown>,
) {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const port = (attempt === 0 && kept) || random.int(FIRST_PORT, LAST_PORT);
    try {
      await listen(port);
      return port;
    } catch (error) {
      if (!isTaken(error)) throw error;
    }
  }
  throw new RingError('refused', `No free port was found between ${FIRST_PORT} and ${LAST_PORT}.`);
}

/** Words the operating system's refusal to listen for a user. Other errors pass unchanged. */
export function listenError(cause: unknown, where: string): unknown {
  const reason = WHY_NOT_LISTENING.find(([code]) => messageOf(cause).includes(code))?.[1];
  if (cause instanceof CodedError || reason === undefined) return cause;
  return new RingError('refused', `Cannot listen on ${where}: ${reason}. Choose another with --listen.`, { cause });
}
