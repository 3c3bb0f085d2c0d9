import type { LookupAddress } from 'node:dns';
import { lookup } from 'node:dns/promises';
import { networkInterfaces } from 'node:os';
import ipaddr from 'ipaddr.js';
import { notTrusted } from '../failures.ts';
import { hostnameOf, matchesHost, portOf } from '../hosts.ts';
import type { Surroundings } from '../protocol.ts';

export function isPublicAddress(address: string): boolean {
  if (!ipaddr.isValid(address)) return false;
  const parsed = ipaddr.process(address);
  const isGlobal = parsed.kind() === 'ipv4' || parsed.match(ipaddr.parseCIDR('2000::/3'));
  return isGlobal && parsed.range() === 'unicast';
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

/** What a protocol that opens connections is built from. */
export interface Guarded extends Surroundings {
  guard: AddressGuard;
}
