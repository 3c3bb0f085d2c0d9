import http from 'node:http';
import https from 'node:https';
import { isIP, type LookupFunction } from 'node:net';
import { urlToHttpOptions } from 'node:url';
import { LarderError, systemCode } from '../../../base/errors.ts';
import { remedy, say } from '../../../base/remedies.ts';
import { KiB } from '../../../base/sizes.ts';
import { notTrusted, Transient } from '../../failures.ts';
import { hostnameOf, portOf } from '../../hosts.ts';
import { proxyFor } from '../../proxy.ts';
import type { SourceSettings } from '../../settings.ts';
import type { Access } from '../../source.ts';
import type { AddressGuard } from '../address-guard.ts';
import { secureContext } from '../authorities.ts';
import { readInBulk } from './bulk-reading.ts';
import { Reply } from './reply.ts';

const CONNECT_MS = 10_000;
const IDLE_MS = 15_000;
/** As much as curl and browsers take. Portals send security policies and cookies beyond Node's 16 KiB. */
export const MOST_HEADER_BYTES = 256 * KiB;

export interface Outgoing {
  method: 'GET' | 'HEAD' | 'POST';
  url: URL;
  headers: Record<string, string>;
  body?: string;
}

/** Kept-alive sockets. Those opened for other members are pooled apart, so none is reused unchecked. */
export class Connections {
  readonly #settings: SourceSettings;
  readonly #guard: AddressGuard;
  readonly #agents = new Map<string, http.Agent>();

  constructor(settings: SourceSettings, guard: AddressGuard) {
    this.#settings = settings;
    this.#guard = guard;
  }

  async send({ method, url, headers, body }: Outgoing, access: Access): Promise<Reply> {
    const proxy = await proxyFor(url, this.#settings);
    const isGuarded = access.onBehalf && !this.#guard.trusts(hostnameOf(url), portOf(url));
    // No look-up happens for an address, and a proxy makes its own.
    if (isGuarded && (proxy || isIP(hostnameOf(url))) && !(await this.#guard.allows(url))) throw notTrusted(url.host);
    const key = `${url.protocol} ${isGuarded} ${proxy} ${this.#settings.values.caFile}`;
    const agent = this.#agents.get(key) ?? (await this.#newAgent(key, url, proxy));
    const lookup = isGuarded && !proxy ? this.#guardedLookup(url) : undefined;
    access.signal.throwIfAborted();
    access.onAlive?.();

    return new Promise((resolve, reject) => {
      // Node copies the options three times for each request, and a URL would double their number.
      const options: https.RequestOptions = {
        host: hostnameOf(url),
        port: url.port,
        path: url.pathname + url.search,
        method,
        headers,
        agent,
        maxHeaderSize: MOST_HEADER_BYTES,
      };
      if (lookup) options.lookup = lookup;
      if (url.username || url.password) options.auth = urlToHttpOptions(url).auth;
      const request = (url.protocol === 'https:' ? https : http).request(options);
      let answer: http.IncomingMessage | undefined;
      const abort = () => request.destroy(access.signal.reason);
      const giveUp = () => {
        if (request.socket?.connecting)
          request.destroy(new Transient('stalled', `The archive ${url.host} does not answer`));
      };
      const deadline = request.reusedSocket ? undefined : setTimeout(giveUp, CONNECT_MS);
      const settle = () => {
        clearTimeout(deadline);
        access.signal.removeEventListener('abort', abort);
      };
      access.signal.addEventListener('abort', abort);
      request.on('finish', () => answer ?? access.onAsked?.());
      request.on('response', (message) => {
        answer = message;
        settle();
        resolve(new Reply(url, message).bind(access.signal));
      });
      request.on('error', (error) => {
        settle();
        // Where a body ends with its connection, Node would take a reset for that end.
        if (answer && !answer.complete) answer.destroy(error);
        // A server may close a kept connection just as it is used again.
        if (!answer && request.reusedSocket && systemCode(error) === 'ECONNRESET')
          resolve(this.send({ method, url, headers, body }, access));
        else reject(proxy && !access.signal.aborted ? proxyFailure(error, proxy, url) : error);
      });
      request.end(body);
    });
  }

  close(): void {
    for (const agent of this.#agents.values()) agent.destroy();
    this.#agents.clear();
  }

  #guardedLookup(url: URL): LookupFunction {
    return (_host, options, done) => {
      this.#guard.addressesOf(url).then(
        (found) => (options.all ? done(null, found) : done(null, found[0]?.address ?? '', found[0]?.family)),
        (error) => done(error, []),
      );
    };
  }

  async #newAgent(key: string, url: URL, proxy: string | undefined): Promise<http.Agent> {
    const options = { keepAlive: true, timeout: IDLE_MS, maxFreeSockets: 32, proxyEnv: proxyEnvOf(proxy) };
    const context = url.protocol === 'https:' ? await secureContext(this.#settings) : undefined;
    // Other requests may have been waiting too.
    let agent = this.#agents.get(key);
    if (agent === undefined) {
      agent = context ? new https.Agent({ ...options, secureContext: context }) : new http.Agent(options);
      if (proxy === undefined) readInBulk(agent);
      this.#agents.set(key, agent);
    }
    return agent;
  }
}

export function proxyEnvOf(proxy: string | undefined): NodeJS.ProcessEnv | undefined {
  if (proxy === undefined) return undefined;
  if (/^https?:$/.test(URL.parse(proxy)?.protocol ?? '')) return { HTTP_PROXY: proxy, HTTPS_PROXY: proxy };
  throw new LarderError('usage', say`The proxy is not an HTTP proxy. Set one ${remedy.setProxy}.`);
}

/** Node's own words would show the proxy's password. */
export function proxyFailure(error: NodeJS.ErrnoException & { statusCode?: number }, proxy: string, url: URL): Error {
  const { host } = new URL(proxy);
  if (error.statusCode === 407 || error.statusCode === 403) {
    return new LarderError(
      'archive-refused',
      `The proxy ${host} refused to connect to ${url.host} (HTTP ${error.statusCode}). Check the proxy's address and login.`,
    );
  }
  const isProxyAtFault = ['ERR_PROXY_TUNNEL', 'ECONNREFUSED', 'ENOTFOUND'].includes(error.code ?? '');
  return isProxyAtFault ? new Transient('down', `${url.host} cannot be reached through the proxy ${host}`) : error;
}
