import { hash, timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Duplex } from 'node:stream';
import { TLSSocket } from 'node:tls';
import { hostnameOf } from '../../../../archives/hosts.ts';
import { authorities } from '../../../../archives/system/authorities.ts';
import { systemCode } from '../../../../base/errors.ts';
import { KiB } from '../../../../base/sizes.ts';
import type { ListeningProxy, ProxyOptions } from '../ports.ts';
import { newAuthority } from './authority.ts';
import { SystemUpstream } from './upstream.ts';

const USER = 'larder';
const TLS_HANDSHAKE = 0x16;
const DISTRUST = /_ALERT_(?:UNKNOWN_CA|CERTIFICATE_UNKNOWN|BAD_CERTIFICATE)$/;
const CHALLENGE = 'Basic realm="larder run"';

const refuse = (socket: Duplex, status: string, ...headers: string[]) =>
  socket.end([`HTTP/1.1 ${status}`, ...headers, 'Content-Length: 0', 'Connection: close', '\r\n'].join('\r\n'));

const challenge = (socket: Duplex) =>
  refuse(socket, '407 Proxy Authentication Required', `Proxy-Authenticate: ${CHALLENGE}`);

/** An HTTP proxy on loopback for holders of the password. It answers a tunnel's TLS itself. */
export async function openProxy(options: ProxyOptions): Promise<ListeningProxy> {
  const { password, site, answer, mayUpgrade, onDistrust } = options;
  const trusted = await authorities(site);
  const [authority, upstream] = [await newAuthority(), new SystemUpstream(site, trusted)];
  const tunnels = new WeakMap<Duplex, string>();
  const sockets = new Set<Duplex>();

  const digest = (text = '') => hash('sha256', text.replace(/^basic +/i, ''), 'buffer');
  const expected = digest(btoa(`${USER}:${password}`));
  const isAdmitted = ({ socket, headers }: IncomingMessage) =>
    tunnels.has(socket) || timingSafeEqual(digest(headers['proxy-authorization']), expected);

  function urlOf({ socket, url: target = '' }: IncomingMessage): URL | undefined {
    const url = URL.parse(target.startsWith('/') ? (tunnels.get(socket) ?? '') + target : target);
    return url && /^https?:$/.test(url.protocol) ? url : undefined;
  }

  // The command keeps its own time, for its uploads and its idle connections alike.
  const server = createServer({
    noDelay: true,
    requestTimeout: 0,
    keepAliveTimeout: 0,
    maxHeaderSize: 64 * KiB,
    shouldUpgradeCallback: ({ method, headers }) => method === 'CONNECT' || /^websocket$/i.test(headers.upgrade ?? ''),
  });

  async function enterTunnel({ url: target }: IncomingMessage, socket: Duplex, early: Buffer): Promise<void> {
    const url = URL.parse(`https://${target}`);
    if (!url) return void refuse(socket, '400 Bad Request');
    const secureContext = await authority.contextFor(hostnameOf(url));
    socket.write('HTTP/1.1 200 Connection established\r\n\r\n');
    const first: Buffer = early.length > 0 ? early : (await once(socket, 'data'))[0];
    socket.pause().unshift(first);
    // Node's `fetch` tunnels plain HTTP too.
    const isTls = first[0] === TLS_HANDSHAKE;
    const inner = isTls
      ? new TLSSocket(socket, { isServer: true, secureContext, ALPNProtocols: ['http/1.1'] })
      : socket;
    tunnels.set(inner, `${isTls ? 'https' : 'http'}://${target}`);
    inner.on('error', (error) => DISTRUST.test(systemCode(error) ?? '') && onDistrust(url.hostname));
    server.emit('connection', inner);
    if (!isTls) socket.resume();
  }

  server.on('connection', (socket: Duplex) => {
    sockets.add(socket.on('error', () => socket.destroy()).on('close', () => sockets.delete(socket)));
  });
  server.on('connect', (request, socket, early) => {
    if (isAdmitted(request)) enterTunnel(request, socket, early).catch(() => socket.destroy());
    else challenge(socket);
  });
  server.on('upgrade', (request, socket) => {
    const url = urlOf(request);
    if (!isAdmitted(request)) challenge(socket);
    else if (!url || !mayUpgrade(url)) refuse(socket, '403 Forbidden');
    else upstream.upgrade(url, request, socket).catch(() => socket.destroy());
  });
  server.on('request', (request, response) => {
    const url = urlOf(request);
    if (!isAdmitted(request)) response.writeHead(407, { 'proxy-authenticate': CHALLENGE, 'content-length': 0 }).end();
    else if (!url) response.writeHead(400).end('This is the proxy of a "larder run". It takes HTTP and HTTPS.\n');
    else answer(url, request, response);
  });

  await once(server.listen({ port: 0, host: '127.0.0.1', backlog: 1024 }), 'listening');
  return {
    url: `http://${USER}:${password}@127.0.0.1:${(server.address() as AddressInfo).port}`,
    authorities: `${[authority.certificate, ...trusted].join('\n')}\n`,
    send: (call, changes) => upstream.send(call, changes),
    close() {
      server.close();
      for (const socket of sockets) socket.destroy();
      upstream.close();
    },
  };
}
