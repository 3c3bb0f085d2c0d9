import { EventEmitter } from 'node:events';
import type { Connection, PeerInfo, Stream } from '@libp2p/interface';
import { peerIdFromString } from '@libp2p/peer-id';
import { multiaddr } from '@multiformats/multiaddr';
import { LRUCache } from 'lru-cache';
import { Changes, ignore, SingleFlight } from '../../async.ts';
import { RingError } from '../../errors.ts';
import type { Pipe } from '../../wire/pipe.ts';
import { DOOR_PROTOCOL, type Network, type NetworkEvents, type NetworkOptions } from '../network.ts';
import type { Roster } from '../roster.ts';
import { worthDialling } from './dialling.ts';
import { createNode, type RingNode } from './node.ts';
import { streamPipe } from './pipes.ts';

const DIAL_DEADLINE_MS = 5000;
const STRANGER_GRACE_MS = 10_000;
/** Two members that dial each other at once get two connections, at most this far apart. */
const CROSSED_DIALS_MS = 2 * DIAL_DEADLINE_MS;
const MAX_DISCOVERED = 1024;
const MAX_DISCOVERED_ADDRESSES = 8;

/** The ring's network on libp2p. Each `open` makes a new node. */
export class Libp2pNetwork implements Network {
  readonly events = new EventEmitter<NetworkEvents>();
  readonly discovered = new LRUCache<string, string[]>({ max: MAX_DISCOVERED });
  readonly #members: Roster;
  readonly #membersChanged = new Changes();
  readonly #handlers = new Map<string, (peerId: string, pipe: Pipe) => void>();
  readonly #topics = new Set<string>();
  readonly #dials = new SingleFlight<Connection>();
  readonly #dialling = new Set<string>();
  #walks = 0;
  #node: RingNode | undefined;

  constructor(members: Roster) {
    this.#members = members;
    members.events.on('changed', () => this.#membersChanged.notify());
  }

  /** For tests of how libp2p itself behaves. It is no part of `Network`. */
  get node(): RingNode | undefined {
    return this.#node;
  }

  get isOpen(): boolean {
    return this.#node !== undefined;
  }

  handle(protocol: string, handler: (peerId: string, pipe: Pipe) => void): void {
    this.#handlers.set(protocol, handler);
  }

  subscribe(topic: string): void {
    this.#topics.add(topic);
  }

  async publish(topic: string, data: Uint8Array): Promise<void> {
    await this.#node?.services.pubsub.publish(topic, data).catch(ignore);
  }

  async open(options: NetworkOptions): Promise<void> {
    const node = await createNode({
      ...options,
      // Left alone, the DHT dials twenty members to fill its table, and has them dialled again after each hang-up.
      mayDial: (peerId) => (this.#dialling.has(peerId) || this.#walks > 0) && options.mayDial(peerId),
      onDiscovered: (peer) => this.#noteDiscovered(peer),
    });
    node.use(async (stream, connection, next) => {
      if (stream.protocol !== DOOR_PROTOCOL) await this.#untilMember(connection);
      next(stream, connection);
    });
    for (const [protocol, handler] of this.#handlers) {
      await node.handle(protocol, (stream: Stream, { remotePeer }) => handler(`${remotePeer}`, streamPipe(stream)));
    }
    node.addEventListener('connection:open', ({ detail: connection }) => {
      this.#untilMember(connection).catch((error) => connection.abort(error));
      if (connection.direction === 'inbound') abortSuperseded(node, connection);
      this.events.emit('connected', `${connection.remotePeer}`, connection.direction === 'outbound');
    });
    // Gossipsub keeps one stream to a peer, and replaces one that went with its connection only after an identify.
    node.addEventListener('connection:close', ({ detail: { remotePeer } }) => {
      const other = this.#connectionTo(`${remotePeer}`);
      if (other && this.#node === node) node.services.identify.identify(other).catch(ignore);
    });
    node.addEventListener('peer:disconnect', ({ detail }) => {
      if (this.#node === node) this.events.emit('disconnected', `${detail}`);
    });
    this.#carryGossip(node);
    this.events.emit('opening');
    this.#node = node;
    try {
      await node.start();
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  async close(): Promise<void> {
    const node = this.#node;
    this.#node = undefined;
    for (const connection of node?.getConnections() ?? []) connection.abort(new Error('Stopping'));
    await node?.stop();
  }

  connectedPeers(): string[] {
    return this.#node?.getPeers().map(String) ?? [];
  }

  hostOf(peerId: string): string | undefined {
    return this.#connectionTo(peerId)?.remoteAddr.getComponents()[0]?.value;
  }

  async connect(peerId: string): Promise<Connection> {
    return this.#connectionTo(peerId) ?? this.#dials.run(peerId, () => this.#dial(peerId));
  }

  async openPipe(peerId: string, protocol: string): Promise<Pipe> {
    const connection = await this.connect(peerId);
    try {
      return streamPipe(await connection.newStream(protocol, { signal: AbortSignal.timeout(DIAL_DEADLINE_MS) }));
    } catch (error) {
      // Most likely the other end slept or lost power. Only a new connection can tell.
      connection.abort(new Error('No answer'));
      throw error;
    }
  }

  hangUp(peerId: string): void {
    for (const connection of this.#node?.getConnections(peerIdFromString(peerId)) ?? []) {
      connection.abort(new Error('Hung up'));
    }
  }

  async rediscover(peerId: string): Promise<void> {
    const options = { signal: AbortSignal.timeout(DIAL_DEADLINE_MS), useCache: false };
    this.#walks++;
    const found = await this.#node?.peerRouting.findPeer(peerIdFromString(peerId), options).catch(ignore);
    this.#walks--;
    if (found) this.#noteDiscovered(found);
  }

  #carryGossip(node: RingNode): void {
    const { pubsub } = node.services;
    node.addEventListener('start', () => {
      for (const topic of this.#topics) pubsub.subscribe(topic);
    });
    pubsub.addEventListener('gossipsub:message', ({ detail: { msg, propagationSource } }) => {
      if (msg.type === 'signed') this.events.emit('gossip', msg.topic, msg.data, `${msg.from}`, `${propagationSource}`);
    });
    pubsub.addEventListener('subscription-change', ({ detail }) => this.events.emit('subscribed', `${detail.peerId}`));
  }

  #noteDiscovered({ id, multiaddrs }: PeerInfo): void {
    if (multiaddrs.length === 0) return;
    this.discovered.set(`${id}`, multiaddrs.slice(0, MAX_DISCOVERED_ADDRESSES).map(String));
    this.events.emit('discovered', `${id}`);
  }

  #connectionTo(peerId: string): Connection | undefined {
    return this.#node?.getConnections(peerIdFromString(peerId)).findLast(({ status }) => status === 'open');
  }

  async #dial(peerId: string): Promise<Connection> {
    const known = [...(this.discovered.get(peerId) ?? []), ...this.#members.profileOf(peerId).addresses];
    const addresses = await worthDialling(new Set(known.map((address) => address.split('/p2p/')[0] ?? '')));
    if (this.#node === undefined || addresses.length === 0) throw new RingError('unreachable', 'No address answers.');
    const targets = addresses.map((address) => multiaddr(`${address}/p2p/${peerId}`));
    this.#dialling.add(peerId);
    try {
      return await this.#node.dial(targets, { signal: AbortSignal.timeout(DIAL_DEADLINE_MS) });
    } finally {
      this.#dialling.delete(peerId);
    }
  }

  async #untilMember({ remotePeer }: Connection): Promise<void> {
    const isMember = () => this.#members.has(`${remotePeer}`);
    if (!isMember()) await this.#membersChanged.until(isMember, AbortSignal.timeout(STRANGER_GRACE_MS));
  }
}

/** A member dials only when it has no connection. So it has lost the older ones, to a power cut or a new address. */
function abortSuperseded(node: RingNode, { remotePeer, timeline }: Connection): void {
  const older = node.getConnections(remotePeer).filter((each) => timeline.open - each.timeline.open > CROSSED_DIALS_MS);
  for (const connection of older) connection.abort(new Error('Superseded'));
}
