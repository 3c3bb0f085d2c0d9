import { randomUUID, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { isIP, type Socket } from 'node:net';
import { type ConnectionOptions, connect, createServer, type Server, type TLSSocket } from 'node:tls';
import { z } from 'zod';
import { ignore } from '../../async.ts';
import { RingError } from '../../errors.ts';
import type { Logger } from '../../ports.ts';
import type { Pipe } from '../../wire/pipe.ts';
import { peerIdSchema, procedure } from '../../wire/procedure.ts';
import type { Rpc } from '../../wire/rpc.ts';
import { hostIn } from '../addresses.ts';
import type { BulkLane, BulkLaneParts, Certificate, Network } from '../network.ts';
import type { Roster } from '../roster.ts';
import { Intake } from './intake.ts';
import { socketPipe } from './pipes.ts';
import { Splices } from './splices.ts';

const FALLBACK_PROTOCOL = '/larder/bulk/1';
const CONNECT_DEADLINE_MS = 3000;
const TLS = { minVersion: 'TLSv1.3', ciphers: 'TLS_AES_128_GCM_SHA256:ECDHE+AESGCM' } as const;
// No authority vouches for a member. Each side compares the other's certificate with the one pinned over Noise.
const PINNED = { rejectUnauthorized: false };

const fingerprint = z.string().max(200);
const pin = procedure({
  name: 'bulk.pin/1',
  request: z.object({ fingerprint }),
  reply: z.object({ fingerprint, host: z.string().refine(isIP), port: z.int().min(1).max(65_535) }),
});
type Listener = z.infer<typeof pin.reply>;
/** A member's listener, and the certificate by which it knows this member. */
type Pinned = Listener & { ours: Certificate };

/**
 * Stands for the listener's fingerprint when the caller's is pinned for another member. No certificate matches it, so
 * a release that does not know it sends nothing over TLS, and uses libp2p.
 */
const TAKEN = '';

const fingerprintOf = ({ cert }: Certificate) => new X509Certificate(cert).fingerprint256;

/** Has the member connect to the relay with this ticket, and answer TLS inside that connection. */
const meet = procedure({
  name: 'bulk.meet/1',
  request: z.object({ relay: peerIdSchema, ticket: z.uuid() }),
  reply: z.null(),
});

/** Chunks travel over TLS 1.3, several times faster than over libp2p, which carries them where TLS is blocked. */
export class TlsLane implements BulkLane {
  readonly blocked = new Set<string>();
  readonly #certificate: () => Certificate;
  readonly #createCertificate: () => Promise<Certificate>;
  readonly #members: Roster;
  readonly #network: Network;
  readonly #rpc: Rpc;
  readonly #log: Logger;
  /** Each member's fingerprint. No two members have the same. */
  readonly #pinned = new Map<string, string>();
  /** For members at which another has pinned this one's certificate. Each is shown to one, so no other can name it. */
  readonly #spares = new Map<string, Promise<Certificate>>();
  readonly #sockets = new Set<Socket>();
  readonly #splices: Splices;
  #server: Server | undefined;
  #address = { host: '127.0.0.1', port: 0 };

  constructor(
    { certificate, members, network, relaying, rpc, log }: BulkLaneParts,
    createCertificate: () => Promise<Certificate>,
  ) {
    this.#certificate = certificate;
    this.#createCertificate = createCertificate;
    this.#members = members;
    this.#network = network;
    this.#rpc = rpc;
    this.#log = log;
    this.#splices = new Splices(relaying);
    network.handle(FALLBACK_PROTOCOL, (peerId, pipe) => rpc.accept(peerId, pipe));
    rpc.serve(pin, (request, { peerId }) => {
      // Naming a certificate does not prove having it. But its owner names it before each connection, and sends
      // nothing unless it was pinned for itself.
      if ((this.#memberWith(request.fingerprint) ?? peerId) !== peerId) return { fingerprint: TAKEN, ...this.#address };
      this.#pinned.set(peerId, request.fingerprint);
      return { fingerprint: fingerprintOf(certificate()), ...this.#address };
    });
    rpc.serve(meet, async ({ relay, ticket }, { peerId }) => {
      // Else a member could name itself, and have this one connect to any address that it says it listens at.
      if (relay === peerId || !network.carriesCircuit(relay)) throw new RingError('refused', 'That is not our relay.');
      const socket = await this.#connectToRelay(relay, ticket);
      if (!this.#server?.emit('connection', socket)) socket.destroy();
      return null;
    });
  }

  async listen(host: string, port: number): Promise<void> {
    const options = { ...this.#certificate(), ...TLS, ...PINNED, requestCert: true };
    const server = createServer({ ...options, handshakeTimeout: 10_000 }, (socket) => {
      const presented = socket.on('error', ignore).getPeerX509Certificate()?.fingerprint256;
      const peerId = this.#memberWith(presented);
      if (peerId === undefined) socket.destroy();
      // A member that wants to be relayed gives its ticket as the server's name. Others connect to an address, and give none.
      else if (socket.servername) this.#splices.take(peerId, socket.servername, socket);
      else this.#rpc.accept(peerId, socketPipe(socket));
    });
    server.maxConnections = 1024;
    server.on('tlsClientError', (_error, socket) => socket.destroy());
    server.on('connection', (socket: Socket) => {
      this.#sockets.add(socket.once('close', () => this.#sockets.delete(socket)));
    });
    await once(server.listen(port, host), 'listening');
    this.#server = server;
    this.#address = { host, port };
  }

  async open(peerId: string): Promise<Pipe> {
    const theirs = await this.#pin(peerId);
    const relay = this.#network.relayOf(peerId);
    try {
      const pipe = await (relay ? this.#pipeThrough(relay, peerId, theirs) : this.#pipeTo(peerId, theirs));
      this.blocked.delete(peerId);
      return pipe;
    } catch (error) {
      this.#log.warn({ err: error, peerId }, 'The bulk lane is blocked; using libp2p');
      this.blocked.add(peerId);
      return this.#network.openPipe(peerId, FALLBACK_PROTOCOL);
    }
  }

  async close(): Promise<void> {
    const server = this.#server;
    this.#server = undefined;
    this.#pinned.clear();
    this.#spares.clear();
    for (const socket of this.#sockets) socket.destroy();
    if (server) await once(server.close(), 'close');
  }

  #memberWith(fingerprint: string | undefined): string | undefined {
    return this.#pinned.entries().find(([peerId, each]) => each === fingerprint && this.#members.has(peerId))?.[0];
  }

  async #pin(peerId: string): Promise<Pinned> {
    const spare = this.#spares.get(peerId);
    const ours = (await spare) ?? this.#certificate();
    const theirs = await this.#rpc.call(peerId, pin, { fingerprint: fingerprintOf(ours) });
    if (theirs.fingerprint !== TAKEN || spare) return { ...theirs, ours };
    if (!this.#spares.has(peerId)) {
      this.#log.warn({ peerId }, "Another member has claimed this one's certificate there; using a new one");
      this.#spares.set(peerId, this.#createCertificate());
    }
    return this.#pin(peerId);
  }

  /** Where it was reached, as it may listen behind a router. If it came from another address, where its profile says. */
  #addressOf(peerId: string, listener: Listener): ConnectionOptions {
    const seenAt = this.#network.hostOf(peerId);
    const listed = this.#members.profileOf(peerId).addresses.map(hostIn);
    const host = listed.includes(listener.host) && !listed.includes(seenAt ?? '') ? listener.host : seenAt;
    if (host === undefined) throw new RingError('unreachable', 'No address is known for its chunks.');
    return { host, port: listener.port };
  }

  async #pipeTo(peerId: string, theirs: Pinned): Promise<Pipe> {
    const onread = new Intake();
    const options = { ...this.#addressOf(peerId, theirs), onread };
    return socketPipe(await this.#connect(options, theirs), onread);
  }

  /** Both members connect to the relay, which sees only the TLS between them. A circuit would cost it many times the work. */
  async #pipeThrough(relay: string, peerId: string, theirs: Pinned): Promise<Pipe> {
    const ticket = randomUUID();
    const outer = this.#connectToRelay(relay, ticket);
    try {
      const [socket] = await Promise.all([outer, this.#rpc.call(peerId, meet, { relay, ticket })]);
      return socketPipe(await this.#connect({ socket }, theirs));
    } catch (error) {
      outer.then((socket) => socket.destroy(), ignore);
      throw error;
    }
  }

  async #connectToRelay(relay: string, ticket: string): Promise<TLSSocket> {
    const theirs = await this.#pin(relay);
    const socket = await this.#connect({ ...this.#addressOf(relay, theirs), servername: ticket }, theirs);
    return socket.setNoDelay(true);
  }

  async #connect(options: ConnectionOptions, { fingerprint: expected, ours }: Pinned): Promise<TLSSocket> {
    const socket = connect({ ...options, ...ours, ...TLS, ...PINNED }).on('error', ignore);
    try {
      await once(socket, 'secureConnect', { signal: AbortSignal.timeout(CONNECT_DEADLINE_MS) });
      if (socket.getPeerX509Certificate()?.fingerprint256 !== expected) throw new Error('Not the pinned certificate');
    } catch (error) {
      socket.destroy();
      throw error;
    }
    return socket;
  }
}
