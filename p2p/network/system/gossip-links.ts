// Gossipsub has one stream each way with a peer. When one breaks while the peer stays connected, it forgets what the
// peer subscribes to, and is never told again.
import type { Connection, PeerId, Stream } from '@libp2p/interface';
import { ignore } from '../../async.ts';
import type { RingNode } from './node.ts';

const CHECK_MS = 5000;
/** Gossipsub learns of a closed connection a few turns of the event loop after this does. */
const SETTLE_MS = 100;

/** Begins a link anew when it is broken. `connectionTo` gives the connection to use, and none for a stranger. */
export function keepGossipLinked(node: RingNode, connectionTo: (peer: PeerId) => Connection | undefined): void {
  const { pubsub, identify } = node.services;
  const streamsWith = (peer: PeerId) =>
    node
      .getConnections(peer)
      .flatMap(({ streams }) => streams.filter((each) => pubsub.protocols.includes(each.protocol)));
  // Gossipsub closes the writing half of a stream that it has given up.
  const isUsed = (direction: string) => (each: Stream) =>
    each.direction === direction && each.writeStatus === 'writable';

  const mendIfBroken = (peer: PeerId) => {
    const [connection, streams] = [connectionTo(peer), streamsWith(peer)];
    if (!connection || (streams.some(isUsed('inbound')) && streams.some(isUsed('outbound')))) return;
    // Both ends forget each other, and an identify has them open new streams, which start with the subscriptions.
    for (const stream of streams) stream.abort(new Error('Beginning anew'));
    identify.identify(connection).catch(ignore);
  };

  const check = setInterval(() => {
    const isSettled = (peer: PeerId) => Date.now() - (connectionTo(peer)?.timeline.open ?? Infinity) > CHECK_MS;
    const peers = new Map(node.getConnections().map(({ remotePeer }) => [`${remotePeer}`, remotePeer]));
    for (const peer of peers.values().filter(isSettled)) mendIfBroken(peer);
  }, CHECK_MS).unref();
  node.addEventListener('stop', () => clearInterval(check));
  node.addEventListener('connection:close', ({ detail: { remotePeer } }) => {
    if (connectionTo(remotePeer)) setTimeout(() => mendIfBroken(remotePeer), SETTLE_MS).unref();
  });
}
