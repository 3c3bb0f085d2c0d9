import { noise } from '@chainsafe/libp2p-noise';
import { gossipsub } from '@libp2p/gossipsub';
import { identify } from '@libp2p/identify';
import type { PeerInfo } from '@libp2p/interface';
import { kadDHT, passthroughMapper } from '@libp2p/kad-dht';
import { peerIdFromPrivateKey } from '@libp2p/peer-id';
import { ping } from '@libp2p/ping';
import { tcp } from '@libp2p/tcp';
import { createLibp2p } from 'libp2p';
import type { NetworkOptions } from '../network.ts';
import { Circuits } from './circuits.ts';
import { reachableAddresses } from './interfaces.ts';
import { multicastDiscovery } from './multicast.ts';
import { forgivingYamux } from './muxer.ts';
import { ringProtector } from './protector.ts';

export interface NodeOptions extends NetworkOptions {
  circuits?: Circuits;
  onDiscovered?(peer: PeerInfo): void;
}

export type RingNode = Awaited<ReturnType<typeof createNode>>;

/** Not yet started. Each option here overrides a default that suits the open internet and breaks a lab. */
export function createNode(options: NodeOptions) {
  const { privateKey, ringKey, listenAddress, useMdns, mayDial, circuits = new Circuits(), onDiscovered } = options;
  const [, , host = '', , port] = listenAddress.split('/');
  const discovery = multicastDiscovery(
    () => reachableAddresses(host, Number(port)).map((each) => `${each}/p2p/${peerIdFromPrivateKey(privateKey)}`),
    (peer) => onDiscovered?.(peer),
  );
  return createLibp2p({
    start: false,
    privateKey,
    addresses: { listen: [listenAddress] },
    transports: [tcp(), circuits.transport],
    connectionProtector: () => ringProtector(ringKey),
    connectionEncrypters: [noise()],
    streamMuxers: [forgivingYamux],
    peerDiscovery: useMdns ? [discovery] : [],
    connectionGater: { ...circuits.gater, denyDialPeer: (peer) => !mayDial(peer.toString()) },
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
      relay: circuits.server,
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
        // No score is kept that could decay, so that need not wake the agent every second.
        scoreParams: { IPColocationFactorWeight: 0, behaviourPenaltyWeight: 0, decayInterval: 60_000 },
      }),
    },
  });
}
