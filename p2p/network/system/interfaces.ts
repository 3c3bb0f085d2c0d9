import { networkInterfaces } from 'node:os';
import { addressOf, isLoopback, isWildcard } from '../addresses.ts';

const MAX_ADDRESSES = 6;

const interfaceAddresses = () => Object.values(networkInterfaces()).flatMap((addresses) => addresses ?? []);

/** Another member may advertise one too: every machine that runs Docker has the same address on its bridge. */
export const isOwnAddress = (host: string) =>
  isLoopback(host) || interfaceAddresses().some(({ address }) => address === host);

/** Public addresses count too: many campuses give workstations one. */
export function reachableAddresses(host: string, port: number): string[] {
  if (!isWildcard(host)) return [addressOf(host, port)];
  const found = interfaceAddresses()
    .filter(({ internal, family, scopeid }) => !internal && (family === 'IPv4' || (host === '::' && !scopeid)))
    .map(({ address }) => address);
  return [...found.sort().slice(0, MAX_ADDRESSES), '127.0.0.1'].map((each) => addressOf(each, port));
}
