import { noise } from '@chainsafe/libp2p-noise';
import { gossipsub } from '@libp2p/gossipsub';
import { identify } from '@libp2p/identify';
import type { PeerInfo } from '@libp2p/interface';
import { kadDHT, passthroughMapper } from '@libp2p/kad-dht';
import { mdns } from '@libp2p/mdns';
import { ping } from '@libp2p/ping';
import { tcp } from '@libp2p/tcp';
import { createLibp2p } from 'libp2p';
import type { NetworkOptions } from '../network.ts';
import { forgivingYamux } from './muxer.ts';
import { ringProtector } from './protector.ts';

export interface NodeOptions extends NetworkOptions {
  onDiscovered?(peer: PeerInfo): void;
}

export type RingNode = Awaited<ReturnType<typeof createNode>>;

/** Not yet started. Each option here overrides a default that suits the open internet and breaks a lab. */
export function createNode({ privateKey, ringKey, listenAddress, useMdns, mayDial, onDiscovered }: NodeOptions) {
  // libp2p's own `peer:discovery` is silent about a known peer at a new address.
  const discovery: ReturnType<typeof mdns> = (components) => {
    const service = mdns({ serviceTag: '_larder._udp.local', interval: 30_000 })(components);
    service.addEventListener('peer', ({ detail }) => onDiscovered?.(detail));
    return service;
  };
  return createLibp2p({
    start: false,
    privateKey,
    addresses: { listen: [listenAddress] },
    transports: [tcp()],
    connectionProtector: () => ringProtector(ringKey),
    connectionEncrypters: [noise()],
    streamMuxers: [forgivingYamux],
    peerDiscovery: useMdns ? [discovery] : [],
    connectionGater: { denyDialPeer: (peer) => !mayDial(peer.toString()) },
    // Many members may share a host, and a whole lab or a cluster's jobs may start at once.
    connectionManager: {
      inboundConnectionThreshold: 200,
      maxIncomingPendingConnections: 100,
      maxConnections: 1024,
      reconnectRetries: 0,
    },
    // Addresses are noted once for each connection. Forgotten after an hour, they would leave the DHT with no answers.
    peerStore: { maxAddressAge: Number.POSITIVE_INFINITY, maxPeerAge: Number.POSITIVE_INFINITY },
    // One late ping on a saturated link must not end a connection. Channels notice real silence.
    connectionMonitor: { enabled: false },
    services: {
      // Gossip waits for it, it is never tried again, and it has to outwait a newcomer's admission.
      identify: identify({ timeout: 20_000 }),
      ping: ping(),
      dht: kadDHT({
        protocol: '/larder/kad/1',
        clientMode: false,
        peerInfoMapper: passthroughMapper,
        allowQueryWithZeroPeers: true,
        querySelfInterval: 3_600_000,
      }),
      pubsub: gossipsub({
        allowPublishToZeroTopicPeers: true,
        ignoreDuplicatePublishError: true,
        heartbeatInterval: 3000,
        D: 4,
        Dlo: 3,
        Dhi: 8,
        Dscore: 2,
        Dout: 1,
        tagMeshPeers: false,
        maxOutboundBufferSize: 8 * 1024 * 1024,
        scoreParams: { IPColocationFactorWeight: 0, behaviourPenaltyWeight: 0 },
      }),
    },
  });
}
