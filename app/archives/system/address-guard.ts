import type { LookupAddress } from 'node:dns';
import { lookup } from 'node:dns/promises';
import { networkInterfaces } from 'node:os';
import ipaddr from 'ipaddr.js';
import { notTrusted } from '../failures.ts';

const DEFAULT_PORTS: Record<string, number> = { 'http:': 80, 'https:': 443, 'ftp:': 21, 'ftps:': 990, 'sftp:': 22 };

export const hostnameOf = (url: URL): string => url.hostname.replace(/^\[|\]$/g, '').toLowerCase();

export const portOf = (url: URL): number => Number(url.port) || (DEFAULT_PORTS[url.protocol] ?? 21);

export function isPublicAddress(address: string): boolean {
  if (!ipaddr.isValid(address)) return false;
  const parsed = ipaddr.process(address);
  const isGlobal = parsed.kind() === 'ipv4' || parsed.match(ipaddr.parseCIDR('2000::/3'));
  return isGlobal && parsed.range() === 'unicast';
}

/** `pattern` is a name, `*.domain`, an address or a CIDR block; all but the last may end in `:PORT`. */
export function matchesHost(pattern: string, host: string, port: number): boolean {
  const wanted = pattern.trim().toLowerCase();
  if (ipaddr.isValidCIDR(wanted)) {
    const block = ipaddr.parseCIDR(wanted);
    return ipaddr.isValid(host) && ipaddr.process(host).kind() === block[0].kind() && ipaddr.process(host).match(block);
  }
  const [, name = wanted, wantedPort] = /^\[(.+)\](?::(\d+))?$/.exec(wanted) ?? /^([^:]+):(\d+)$/.exec(wanted) ?? [];
  if (wantedPort !== undefined && Number(wantedPort) !== port) return false;
  if (ipaddr.isValid(name) && ipaddr.isValid(host))
    return String(ipaddr.process(name)) === String(ipaddr.process(host));
  return name.startsWith('*.') ? host.endsWith(name.slice(1)) : host === name;
}

/** Decides which addresses this member may connect to for another. */
export class AddressGuard {
  readonly #trustedHosts: () => string[];

  constructor(trustedHosts: () => string[]) {
    this.#trustedHosts = trustedHosts;
  }

  trusts(host: string, port: number): boolean {
    return this.#trustedHosts().some((pattern) => matchesHost(pattern, host, port));
  }

  /** Connect to these very addresses: a second look-up could answer differently. */
  async addressesOf(url: URL): Promise<LookupAddress[]> {
    const [host, port] = [hostnameOf(url), portOf(url)];
    const found = await lookup(host, { all: true });
    if (this.trusts(host, port)) return found;
    // A workstation's own public address reaches services that its firewall hides from others.
    const own = Object.values(networkInterfaces()).flatMap((each) => each?.map(({ address }) => address) ?? []);
    const allowed = found.filter(
      ({ address }) => this.trusts(address, port) || (isPublicAddress(address) && !own.includes(address)),
    );
    if (allowed.length === 0) throw notTrusted(url.host);
    return allowed;
  }

  async allows(url: URL): Promise<boolean> {
    if (this.trusts(hostnameOf(url), portOf(url))) return true;
    return this.addressesOf(url).then(
      () => true,
      () => false,
    );
  }
}
