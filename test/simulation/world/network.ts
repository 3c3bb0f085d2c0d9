// The agent's `NetworkStack` on the simulated LAN. It keeps the rules that p2p/network/system has libp2p keep.
import { EventEmitter } from 'node:events';
import { peerIdFromPrivateKey } from '@libp2p/peer-id';
import { abortable, Changes, ignore, SingleFlight } from '../../../p2p/async.ts';
import { addressOf, isWildcard } from '../../../p2p/network/addresses.ts';
import { DOOR_PROTOCOL } from '../../../p2p/network/network.ts';
import { DIAL_DEADLINE_MS } from './lan.ts';
import { pipesOn } from './pipes.ts';

const STRANGER_GRACE_MS = 10_000;
const CROSSED_DIALS_MS = 2 * DIAL_DEADLINE_MS;

export const stackOf = (lan, computer, process) => ({
  createNetwork: (members) => new SimulatedNetwork(lan, computer, process, members),
  createBulkLane: (parts) => new SimulatedBulkLane(parts),
  createCertificate: async () => ({ key: 'key', cert: 'certificate' }),
  addressesOf: (host, port) => [addressOf(isWildcard(host) ? computer.address : host, port)],
});

class SimulatedNetwork {
  events = new EventEmitter();
  discovered = new Map();
  /** While it is open: what the LAN knows of it. */
  node;
  #lan;
  #place;
  #members;
  #membersChanged = new Changes();
  #handlers = new Map();
  #topics = new Set();
  #connections = new Set();
  #dials = new SingleFlight();
  #heard = new WeakSet();

  constructor(lan, computer, process, members) {
    this.#lan = lan;
    this.#place = { computer, process };
    this.#members = members;
    members.events.on('changed', () => this.#membersChanged.notify());
    process.handles.add({ abandon: () => this.#stopListening() });
  }

  get isOpen() {
    return this.node !== undefined;
  }

  get #clock() {
    return this.#place.process.clock;
  }

  handle(protocol, handler) {
    this.#handlers.set(protocol, handler);
  }

  subscribe(topic) {
    this.#topics.add(topic);
  }

  async publish(topic, data) {
    if (this.node) this.#spread({ topic, data: Buffer.from(data), author: this.node.peerId });
  }

  async open({ privateKey, ringKey, listenAddress, mayDial }) {
    await this.#clock.sleep(20);
    const address = listenAddress.replace('0.0.0.0', this.#place.computer.address);
    const identity = { peerId: `${peerIdFromPrivateKey(privateKey)}`, ringKey: Buffer.from(ringKey).toString('hex') };
    this.events.emit('opening');
    this.node = { ...this.#place, ...identity, address, mayDial, network: this, isListening: true };
    if (!address.includes('/127.')) this.#lan.listeners.set(address, this.node);
  }

  async close() {
    this.#stopListening();
    for (const { socket } of this.#connections) socket.close();
    this.#connections.clear();
  }

  connectedPeers() {
    return [...new Set(this.#open().map(({ peerId }) => peerId))];
  }

  hostOf(peerId) {
    return this.#connectionTo(peerId)?.socket.other.computer.address;
  }

  async connect(peerId) {
    return (
      this.#connectionTo(peerId) ??
      this.#dials.run(peerId, async () => {
        const { node } = this;
        const { ours, theirs, target } = await this.dial(peerId);
        theirs.process.run(() => target.network.#adopt(theirs, node, false));
        return this.#adopt(ours, target, true);
      })
    );
  }

  /** Only a peer with the ring's key, and the id that was asked for, gets through the handshake. */
  async dial(peerId) {
    const { node } = this;
    if (!node?.mayDial(peerId)) throw new Error('The dial is not allowed');
    const addresses = [...(this.discovered.get(peerId) ?? []), ...this.#members.profileOf(peerId).addresses];
    const isWanted = (target) => node.isListening && target.peerId === peerId && target.ringKey === node.ringKey;
    return this.#lan.dial(node, addresses, isWanted);
  }

  async openPipe(peerId, protocol) {
    const { socket, far } = await this.connect(peerId);
    const [ours, theirs] = pipesOn(socket);
    const self = this.node?.peerId;
    const { promise, resolve, reject } = Promise.withResolvers();
    const fail = () => reject(new Error('No answer'));
    const deadline = this.#clock.setTimeout(fail, DIAL_DEADLINE_MS);
    socket.onClosed.add(fail);
    socket.send(undefined, () => {
      socket.other.send(undefined, resolve);
      const admitted = protocol === DOOR_PROTOCOL ? Promise.resolve() : far.#untilMember(self);
      admitted.then(() => far.#handlers.get(protocol)(self, theirs), theirs.close);
    });
    try {
      await promise;
      return ours;
    } catch (error) {
      socket.close();
      throw error;
    } finally {
      socket.onClosed.delete(fail);
      this.#clock.clear(deadline);
    }
  }

  hangUp(peerId) {
    for (const connection of this.#connections) if (connection.peerId === peerId) connection.socket.close();
  }

  /** The DHT knows those that a neighbour is connected to. */
  async rediscover(peerId) {
    await this.#clock.sleep(1000);
    const found = this.#open().find(({ far }) => far.#connectionTo(peerId));
    const address = found?.far.#connectionTo(peerId).far.node?.address;
    if (!address) return;
    this.discovered.set(peerId, [address]);
    this.events.emit('discovered', peerId);
  }

  #stopListening() {
    if (this.node) this.node.isListening = false;
    this.node = undefined;
  }

  #open() {
    return [...this.#connections].filter(({ socket }) => socket.isOpen);
  }

  #connectionTo(peerId) {
    return this.#open().findLast((each) => each.peerId === peerId);
  }

  #adopt(socket, { peerId, network: far }, weDialled) {
    const connection = { socket, peerId, far, openedAt: this.#clock.monotonic(), hearsGossip: false };
    const isSuperseded = (each) => each.peerId === peerId && connection.openedAt - each.openedAt > CROSSED_DIALS_MS;
    for (const older of weDialled ? [] : this.#open().filter(isSuperseded)) older.socket.close();
    this.#connections.add(connection);
    socket.onClosed.add(() => {
      if (this.#connections.delete(connection) && !this.#connectionTo(peerId)) this.events.emit('disconnected', peerId);
    });
    const self = this.node.peerId;
    this.#untilMember(peerId).then(
      () => socket.send(undefined, () => far.#subscribed(socket.other, self)),
      () => socket.close(),
    );
    this.events.emit('connected', peerId, weDialled);
    return connection;
  }

  #subscribed(socket, peerId) {
    this.#untilMember(peerId).then(() => {
      for (const each of this.#connections) each.hearsGossip ||= each.socket === socket;
      if (socket.isOpen) this.events.emit('subscribed', peerId);
    }, ignore);
  }

  async #untilMember(peerId) {
    const isMember = () => this.#members.has(peerId);
    if (!isMember()) await abortable(this.#membersChanged.until(isMember), this.#clock.timeout(STRANGER_GRACE_MS));
  }

  /** By flooding. Over a bad link some is lost for good. */
  #spread(message, relay) {
    this.#heard.add(message);
    const self = this.node.peerId;
    for (const { socket, peerId, far, hearsGossip } of this.#open()) {
      if (!hearsGossip || peerId === relay || far.#heard.has(message)) continue;
      if (this.#lan.loses(socket.computer, socket.other.computer)) continue;
      socket.send(message.data, () => far.#hear(message, self));
    }
  }

  #hear(message, relay) {
    if (!this.node || this.#heard.has(message)) return;
    this.#spread(message, relay);
    if (this.#topics.has(message.topic)) this.events.emit('gossip', message.topic, message.data, message.author, relay);
  }
}

/** Each of its pipes has a connection of its own, as with TLS. */
class SimulatedBulkLane {
  blocked = new Set();
  #parts;
  #sockets = new Set();
  #isListening = false;

  constructor(parts) {
    this.#parts = parts;
    parts.network.bulkLane = this;
  }

  async listen() {
    this.#isListening = true;
  }

  async open(peerId) {
    const { network } = this.#parts;
    await network.connect(peerId);
    const { ours, theirs, target } = await network.dial(peerId);
    const [near, far] = pipesOn(ours);
    const self = network.node.peerId;
    theirs.process.run(() => target.network.bulkLane.#accept(self, theirs, far));
    return near;
  }

  async close() {
    this.#isListening = false;
    for (const socket of this.#sockets) socket.close();
  }

  #accept(peerId, socket, pipe) {
    if (!this.#isListening || !this.#parts.members.has(peerId)) return socket.close();
    this.#sockets.add(socket);
    socket.onClosed.add(() => this.#sockets.delete(socket));
    this.#parts.rpc.accept(peerId, pipe);
  }
}
