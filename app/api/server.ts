import { hash, randomBytes, timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { z } from 'zod';
import { free } from '../../p2p/memory.ts';
import type { Logger } from '../../p2p/ports.ts';
import { release, retain } from '../../p2p/wire/buffers.ts';
import { CodedError, LarderError } from '../base/errors.ts';
import { MiB } from '../base/sizes.ts';
import {
  byteRequests,
  type Feed,
  type FeedItems,
  feedRequests,
  type Method,
  type Replies,
  requests,
} from './contract.ts';
import { ERROR_TRAILER } from './node-transport.ts';
import { servePage } from './page.ts';
import { PROOF_PATH, proofOf } from './proof.ts';
import { errorView } from './remedies.ts';

const MOST_REQUEST_BYTES = 128 * MiB;
const STATUSES: Record<string, number> = {
  usage: 400,
  forbidden: 403,
  'unknown-name': 404,
  'no-such-file': 404,
  'ambiguous-name': 409,
  internal: 500,
};

type Route = (body: unknown, response: ServerResponse, signal: AbortSignal) => Promise<void>;
export type Mounted = (request: IncomingMessage, response: ServerResponse, signal: AbortSignal) => Promise<void>;

interface Guests {
  token: string;
  vet(method: string, body: unknown, signal: AbortSignal): Promise<unknown>;
}

/** What the agent needs of its local API, whatever carries it. */
export type LocalApi = Pick<ApiServer, keyof ApiServer>;

/** The local API: HTTP on loopback, for holders of the token. Anyone on the machine may load the page, which is empty. */
export class ApiServer {
  /** As good as the lasting token, for as long as this server runs. */
  readonly runToken = randomBytes(32).toString('hex');
  readonly #server: Server;
  readonly #routes = new Map<string, Route>();
  readonly #mounted = new Map<string, { handler: Mounted; allowsOrigin?(origin: string): boolean }>();
  readonly #token: string;
  readonly #log: Logger;
  #hosts: string[] = [];
  #guests: Guests | undefined;

  constructor(token: string, log: Logger) {
    this.#token = token;
    this.#log = log;
    this.#server = createServer({ noDelay: true }, (request, response) => void this.#answer(request, response));
  }

  serve<M extends Method>(
    method: M,
    handler: (request: z.output<(typeof requests)[M]>, signal: AbortSignal) => Replies[M] | Promise<Replies[M]>,
  ): void {
    this.#routes.set(`/v1/${method}`, async (body, response, signal) => {
      sendJson(response, 200, await handler(parsed(requests[method], body) as Parameters<typeof handler>[0], signal));
    });
  }

  serveFeed<F extends Feed>(
    feed: F,
    handler: (request: z.output<(typeof feedRequests)[F]>, signal: AbortSignal) => AsyncIterable<FeedItems[F]>,
  ): void {
    this.#routes.set(`/v1/${feed}`, (body, response, signal) => {
      const items = handler(parsed(feedRequests[feed], body) as Parameters<typeof handler>[0], signal);
      return stream(response, 'application/x-ndjson', items, (item) => `${JSON.stringify(item)}\n`, signal);
    });
  }

  serveBytes<Name extends keyof typeof byteRequests>(
    name: Name,
    handler: (request: z.output<(typeof byteRequests)[Name]>, signal: AbortSignal) => AsyncIterable<Uint8Array>,
  ): void {
    this.#routes.set(`/v1/${name}`, (body, response, signal) => {
      const parts = handler(parsed(byteRequests[name], body) as Parameters<typeof handler>[0], signal);
      return stream(response, 'application/octet-stream', parts, (bytes) => bytes, signal);
    });
  }

  /** Hands over every request under `/NAME`, once Host and Origin are checked. The handler does its own authorising. */
  mount(name: string, handler: Mounted, allowsOrigin?: (origin: string) => boolean): void {
    this.#mounted.set(name, { handler, allowsOrigin });
  }

  /** Accepts a second token. `vet` refuses each request that comes with it, or returns the body to act on. */
  admitGuests(token: string, vet: Guests['vet']): void {
    this.#guests = { token, vet };
  }

  hasToken({ headers }: IncomingMessage, tokens = [this.#token, this.runToken]): boolean {
    const digest = (text = '') => hash('sha256', text, 'buffer');
    return tokens.some((token) => timingSafeEqual(digest(headers.authorization), digest(`Bearer ${token}`)));
  }

  async listen(port: number): Promise<void> {
    await once(this.#server.listen({ port, host: '127.0.0.1', backlog: 1024 }), 'listening');
    this.#hosts = [`127.0.0.1:${port}`, `localhost:${port}`];
  }

  close(): void {
    this.#server.close().closeAllConnections();
  }

  async #answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const hungUp = new AbortController();
    response.on(
      'close',
      () => response.writableFinished || hungUp.abort(new LarderError('cancelled', 'The caller hung up.')),
    );
    try {
      const [path = '', query = ''] = (request.url ?? '').split('?');
      const first = path.split('/')[1] ?? '';
      const mounted = this.#mounted.get(first);
      this.#checkSite(request, mounted?.allowsOrigin);
      if (mounted) return await mounted.handler(request, response, hungUp.signal);
      if (path === PROOF_PATH) return void response.end(await proofOf(this.runToken, query));
      if (first !== 'v1') return await servePage(path, response);
      const guest = this.#guests && this.hasToken(request, [this.#guests.token]) ? this.#guests : undefined;
      if (!guest && !this.hasToken(request)) {
        const message = "The token is missing or wrong. It is in the agent's api.json.";
        return sendJson(response.setHeader('www-authenticate', 'Bearer'), 401, {
          error: { code: 'forbidden', message },
        });
      }
      const route = request.method === 'POST' ? this.#routes.get(path) : undefined;
      if (!route)
        throw new LarderError(
          'usage',
          `This agent does not know ${request.method} ${path}. Restart it after an upgrade.`,
        );
      const body = await readJson(request);
      await route(
        guest ? await guest.vet(path.slice('/v1/'.length), body, hungUp.signal) : body,
        response,
        hungUp.signal,
      );
    } catch (cause) {
      if (hungUp.signal.aborted) return;
      if (!(cause instanceof CodedError)) this.#log.error({ err: cause }, 'A request failed');
      const error = errorView(cause);
      if (!response.headersSent) return sendJson(response, STATUSES[error.code] ?? 409, { error });
      // A client that reads no trailers must not take a short body for a whole one.
      if (request.headers.te !== 'trailers') return void response.destroy();
      response.addTrailers({
        [ERROR_TRAILER]: encodeURIComponent(
          JSON.stringify({ code: error.code, message: error.message.slice(0, 1500) }),
        ),
      });
      response.end();
    }
  }

  /** A web page can reach loopback, and by DNS rebinding under its own name. */
  #checkSite({ headers: { host = '', origin } }: IncomingMessage, allowsOrigin?: (origin: string) => boolean): void {
    if (this.#hosts.includes(host) && (origin === undefined || origin === `http://${host}` || allowsOrigin?.(origin)))
      return;
    throw new LarderError('forbidden', 'The request comes from another site. Use the address that Larder prints.');
  }
}

function parsed<Schema extends z.ZodType>(schema: Schema, body: unknown): z.output<Schema> {
  const result = schema.safeParse(body);
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  if ((issue?.code === 'too_big' || issue?.code === 'too_small') && issue.origin === 'number') {
    const bound = issue.code === 'too_big' ? `at most ${issue.maximum}` : `at least ${issue.minimum}`;
    if (issue.inclusive) throw new LarderError('usage', `"${issue.path.join('.')}" must be ${bound}.`);
  }
  if (issue?.code === 'too_big' && (issue.origin === 'string' || issue.origin === 'array')) {
    const most = `${issue.maximum.toLocaleString('en')} ${issue.origin === 'string' ? 'characters' : 'items'}`;
    throw new LarderError('usage', `"${issue.path.join('.')}" may have at most ${most}.`);
  }
  throw new LarderError('usage', `The request is wrong at "${issue?.path.join('.')}": ${issue?.message}.`);
}

/** A large body is in memory once as bytes and once as text, and then only as text. */
async function textOfBody(request: IncomingMessage): Promise<string> {
  const declared = Number(request.headers['content-length'] ?? MOST_REQUEST_BYTES);
  const store = new ArrayBuffer(0, { maxByteLength: declared > MOST_REQUEST_BYTES ? 0 : declared });
  let bytes = 0;
  // The rest of one that is too large is read and dropped, or its sender would see a cut and not the reason.
  for await (const part of request) {
    bytes += part.length;
    if (bytes > 4 * MOST_REQUEST_BYTES) break;
    if (bytes > store.maxByteLength) continue;
    store.resize(bytes);
    new Uint8Array(store).set(part, bytes - part.length);
    // The collector would let 64 MB of these pile up.
    if (bytes > MiB) free(part);
  }
  const text = bytes > MOST_REQUEST_BYTES ? undefined : Buffer.from(store).toString();
  store.resize(0);
  if (text === undefined) throw new LarderError('usage', 'The request is larger than 128 MiB. Split it.');
  return text;
}

async function readJson(request: IncomingMessage): Promise<unknown> {
  const text = await textOfBody(request);
  try {
    return JSON.parse(text || '{}');
  } catch {
    throw new LarderError('usage', 'The request is not JSON. Send a JSON object.');
  }
}

function sendJson(response: ServerResponse, status: number, value: unknown): void {
  response
    .writeHead(status, { 'content-type': 'application/json', 'cache-control': 'no-store' })
    .end(JSON.stringify(value));
}

/** The status waits for the first item, so that an early failure is an ordinary error reply. */
async function stream<Item>(
  response: ServerResponse,
  type: string,
  items: AsyncIterable<Item>,
  encode: (item: Item) => string | Uint8Array,
  signal: AbortSignal,
): Promise<void> {
  response.setHeader('content-type', type).setHeader('x-content-type-options', 'nosniff');
  for await (const item of items) {
    const part = encode(item);
    const bytes = typeof part === 'string' ? undefined : retain(part);
    if (!response.write(part, () => release(bytes))) await once(response, 'drain', { signal });
  }
  response.end();
}
