import { EventEmitter } from 'node:events';
import type { Connection, PeerId, PeerInfo, Stream } from '@libp2p/interface';
import { peerIdFromString } from '@libp2p/peer-id';
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr';
import { LRUCache } from 'lru-cache';
import { Changes, ignore, SingleFlight } from '../../async.ts';
import { RingError } from '../../errors.ts';
import type { Pipe } from '../../wire/pipe.ts';
import { DOOR_PROTOCOL, type Network, type NetworkEvents, type NetworkOptions } from '../network.ts';
import type { Relaying } from '../relaying.ts';
import type { Roster } from '../roster.ts';
import { Circuits, isCircuitStream, relayOfConnection } from './circuits.ts';
import { DIAL_DEADLINE_MS, worthDialling } from './dialling.ts';
import { keepGossipLinked } from './gossip-links.ts';
import { createNode, type RingNode } from './node.ts';
import { streamPipe } from './pipes.ts';
import { abortSuperseded } from './superseded.ts';

const STRANGER_GRACE_MS = 10_000;
const SPARE_CIRCUIT_CHECK_MS = 5000;
const MAX_DISCOVERED = 1024;
const MAX_DISCOVERED_ADDRESSES = 8;

/** Connections are looked up for every call and at every tick, and to parse an id costs more than all the rest. */
const parsedIds = new LRUCache<string, PeerId>({ max: 1024, memoMethod: (peerId) => peerIdFromString(peerId) });

/** The ring's network on libp2p. Each `open` makes a new node. */
export class Libp2pNetwork implements Network {
  readonly events = new EventEmitter<NetworkEvents>();
  readonly discovered = new LRUCache<string, string[]>({ max: MAX_DISCOVERED });
  readonly #members: Roster;
  readonly #membersChanged = new Changes();
  readonly #handlers = new Map<string, (peerId: string, pipe: Pipe) => void>();
  readonly #topics = new Set<string>();
  readonly #dials = new SingleFlight<Connection>();
  readonly #dialling = new Set<{ peerId: string }>();
  readonly #circuits: Circuits;
  #walks = 0;
  #node: RingNode | undefined;

  constructor(members: Roster, relaying?: Relaying) {
    this.#members = members;
    this.#circuits = new Circuits(relaying);
    relaying?.events.on('changed', () => this.#circuits.endDisallowed());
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
    const isDialling = (peerId: string) => this.#dialling.values().some((each) => each.peerId === peerId);
    const node = await createNode({
      ...options,
      circuits: this.#circuits,
      // Left alone, the DHT dials twenty members to fill its table, and has them dialled again after each hang-up.
      mayDial: (peerId) => (isDialling(peerId) || this.#walks > 0) && options.mayDial(peerId),
      onDiscovered: (peer) => this.#noteDiscovered(peer),
    });
    node.use(async (stream, connection, next) => {
      if (stream.protocol !== DOOR_PROTOCOL) await this.#untilMember(connection);
      this.#circuits.meter(stream, connection);
      next(stream, connection);
    });
    for (const [protocol, handler] of this.#handlers) {
      await node.handle(protocol, (stream: Stream, { remotePeer }) => handler(`${remotePeer}`, streamPipe(stream)));
    }
    node.addEventListener('connection:open', ({ detail: connection }) => {
      this.#untilMember(connection).catch((error) => connection.abort(error));
      const all = node.getConnections(connection.remotePeer);
      if (new Set(all.map(routeOf)).size > 1) this.events.emit('rerouted', `${connection.remotePeer}`);
      abortSuperseded(node, connection);
      if (!connection.direct) this.#closeWhenSpare(connection);
      this.events.emit('connected', `${connection.remotePeer}`, connection.direction === 'outbound');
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
    // libp2p's own list parses every id anew.
    return [...new Set(this.#node?.getConnections().map(({ remotePeer }) => `${remotePeer}`))];
  }

  isConnected(peerId: string): boolean {
    return this.#connectionTo(peerId) !== undefined;
  }

  hostOf(peerId: string): string | undefined {
    const connection = this.#directConnectionTo(peerId);
    return connection && routeOf(connection);
  }

  relayOf(peerId: string): string | undefined {
    const connection = this.#connectionTo(peerId);
    return connection && relayOfConnection(connection);
  }

  carriesCircuit(peerId: string): boolean {
    return this.#connectionsTo(peerId).some(({ streams }) => streams.some(isCircuitStream));
  }

  async connect(peerId: string): Promise<Connection> {
    return this.#connectionTo(peerId) ?? this.connectDirectly(peerId);
  }

  async connectDirectly(peerId: string, { isDoubtful = false } = {}): Promise<Connection> {
    const dial = async () => {
      const known = [...(this.discovered.get(peerId) ?? []), ...this.#members.profileOf(peerId).addresses];
      const addresses = await worthDialling(new Set(known.map((each) => each.split('/p2p/')[0] ?? '')), isDoubtful);
      return this.#dial(peerId, addresses.map(multiaddr));
    };
    return this.#directConnectionTo(peerId) ?? this.#dials.run(peerId, dial);
  }

  connectThrough(relay: string, peerId: string): Promise<Connection> {
    const address = this.#directConnectionTo(relay)?.remoteAddr.encapsulate('/p2p-circuit');
    return this.#dial(peerId, address ? [address] : []);
  }

  reserveAt(relay: string): Promise<void> {
    return this.#circuits.reserveAt(peerIdFromString(relay));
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

  async walkTo(key: string): Promise<string[]> {
    const options = { signal: AbortSignal.timeout(DIAL_DEADLINE_MS), useCache: false };
    this.#walks++;
    const walk = this.#node?.peerRouting.getClosestPeers(Buffer.from(key), options);
    const found = (walk && (await Array.fromAsync(walk).catch(ignore))) ?? [];
    this.#walks--;
    const unmet = found.filter(({ id }) => !this.isConnected(`${id}`));
    for (const peer of unmet) this.#noteDiscovered(peer);
    return found.map(({ id }) => `${id}`);
  }

  #carryGossip(node: RingNode): void {
    const { pubsub } = node.services;
    node.addEventListener('start', () => {
      for (const topic of this.#topics) pubsub.subscribe(topic);
      keepGossipLinked(node, (peer) => (this.#members.has(`${peer}`) ? this.#connectionTo(`${peer}`) : undefined));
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

  #connectionsTo(peerId: string): Connection[] {
    return this.#node?.getConnections(parsedIds.memo(peerId)).filter(({ status }) => status === 'open') ?? [];
  }

  #directConnectionTo(peerId: string): Connection | undefined {
    return this.#connectionsTo(peerId).findLast(({ direct }) => direct);
  }

  #connectionTo(peerId: string): Connection | undefined {
    return this.#directConnectionTo(peerId) ?? this.#connectionsTo(peerId).at(-1);
  }

  /** Once there is a direct connection, the calls that are on the circuit may still end there. */
  #closeWhenSpare(circuit: Connection): void {
    const check = setInterval(() => {
      const isInUse = circuit.streams.some(({ protocol }) => this.#handlers.has(protocol));
      if (!isInUse && this.#directConnectionTo(`${circuit.remotePeer}`)) circuit.abort(new Error('Gone direct'));
    }, SPARE_CIRCUIT_CHECK_MS).unref();
    circuit.addEventListener('close', () => clearInterval(check));
  }

  async #dial(peerId: string, addresses: Multiaddr[]): Promise<Connection> {
    if (this.#node === undefined || addresses.length === 0) throw new RingError('unreachable', 'No address answers.');
    const targets = addresses.map((address) => address.encapsulate(`/p2p/${peerId}`));
    const dial = { peerId };
    this.#dialling.add(dial);
    try {
      return await this.#node.dial(targets, { signal: AbortSignal.timeout(DIAL_DEADLINE_MS) });
    } finally {
      this.#dialling.delete(dial);
    }
  }

  async #untilMember({ remotePeer }: Connection): Promise<void> {
    const isMember = () => this.#members.has(`${remotePeer}`);
    if (!isMember()) await this.#membersChanged.until(isMember, AbortSignal.timeout(STRANGER_GRACE_MS));
  }
}

/** The relay's id, or else the other end's IP address. */
const routeOf = (connection: Connection) =>
  relayOfConnection(connection) ?? connection.remoteAddr.getComponents()[0]?.value;
