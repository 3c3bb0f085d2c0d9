import type { NetworkStack } from '../network.ts';
import { reachableAddresses } from './interfaces.ts';
import { Libp2pNetwork } from './libp2p-network.ts';
import { TlsLane } from './tls-lane.ts';

const createCertificate = async () => (await import('./certificate.ts')).selfSignedCertificate();

export const systemNetwork: NetworkStack = {
  createNetwork: (members, relaying) => new Libp2pNetwork(members, relaying),
  createBulkLane: (parts) => new TlsLane(parts, createCertificate),
  createCertificate,
  addressesOf: reachableAddresses,
};
