import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { isIP, type Socket } from 'node:net';
import { type ConnectionOptions, connect, createServer, type Server } from 'node:tls';
import { z } from 'zod';
import { ignore } from '../../async.ts';
import type { Logger } from '../../ports.ts';
import type { Pipe } from '../../wire/pipe.ts';
import { procedure } from '../../wire/procedure.ts';
import type { Rpc } from '../../wire/rpc.ts';
import { isWildcard } from '../addresses.ts';
import type { BulkLane, BulkLaneParts, Certificate, Network } from '../network.ts';
import type { Roster } from '../roster.ts';
import { Intake } from './intake.ts';
import { socketPipe } from './pipes.ts';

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

/** Chunks travel over TLS 1.3, several times faster than over libp2p, which carries them where TLS is blocked. */
export class TlsLane implements BulkLane {
  readonly blocked = new Set<string>();
  readonly #certificate: () => Certificate;
  readonly #members: Roster;
  readonly #network: Network;
  readonly #rpc: Rpc;
  readonly #log: Logger;
  readonly #pinned = new Map<string, string>();
  readonly #sockets = new Set<Socket>();
  #server: Server | undefined;
  #address = { host: '127.0.0.1', port: 0 };

  constructor({ certificate, members, network, rpc, log }: BulkLaneParts) {
    this.#certificate = certificate;
    this.#members = members;
    this.#network = network;
    this.#rpc = rpc;
    this.#log = log;
    network.handle(FALLBACK_PROTOCOL, (peerId, pipe) => rpc.accept(peerId, pipe));
    rpc.serve(pin, (request, { peerId }) => {
      this.#pinned.set(peerId, request.fingerprint);
      return { fingerprint: this.#fingerprint(), ...this.#address };
    });
  }

  async listen(host: string, port: number): Promise<void> {
    const options = { ...this.#certificate(), ...TLS, ...PINNED, requestCert: true };
    const server = createServer({ ...options, handshakeTimeout: 10_000 }, (socket) => {
      const presented = socket.on('error', ignore).getPeerX509Certificate()?.fingerprint256;
      const peerId = this.#pinned.entries().find(([, each]) => each === presented)?.[0];
      if (peerId !== undefined && this.#members.has(peerId)) this.#rpc.accept(peerId, socketPipe(socket));
      else socket.destroy();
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
    const theirs = await this.#rpc.call(peerId, pin, { fingerprint: this.#fingerprint() });
    try {
      const host = isWildcard(theirs.host) ? this.#network.hostOf(peerId) : theirs.host;
      const pipe = await this.#connect({ host, port: theirs.port }, theirs.fingerprint);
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
    for (const socket of this.#sockets) socket.destroy();
    if (server) await once(server.close(), 'close');
  }

  async #connect(address: ConnectionOptions, expected: string): Promise<Pipe> {
    const onread = new Intake();
    const options = { ...address, ...this.#certificate(), ...TLS, ...PINNED, onread };
    const socket = connect(options).on('error', ignore);
    try {
      await once(socket, 'secureConnect', { signal: AbortSignal.timeout(CONNECT_DEADLINE_MS) });
      if (socket.getPeerX509Certificate()?.fingerprint256 !== expected) throw new Error('Not the pinned certificate');
    } catch (error) {
      socket.destroy();
      throw error;
    }
    return socketPipe(socket, onread);
  }

  #fingerprint(): string {
    return new X509Certificate(this.#certificate().cert).fingerprint256;
  }
}
