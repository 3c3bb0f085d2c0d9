import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Logger } from '../../../p2p/ports.ts';
import type { Ring } from '../../../p2p/ring.ts';
import { CodedError } from '../../base/errors.ts';
import type { Catalog } from '../../catalog/catalog.ts';
import type { Finder } from '../../catalog/finder.ts';
import type { Opener } from '../../reading/opening/opener.ts';
import type { Reader } from '../../reading/reader.ts';
import type { Metadata } from '../../ring/metadata/metadata.ts';
import type { Store } from '../../store/store.ts';
import { parseAddress } from './addresses.ts';
import { sendPage, sendProperties } from './listings.ts';
import { RangeReader } from './range-reader.ts';
import { Resources } from './resources.ts';
import { StatusError, sendFailure } from './responses.ts';
import { sendFile } from './send-file.ts';
import { GatewaySettings } from './settings.ts';
import { WholeFiles } from './whole-files.ts';

const METHODS = ['OPTIONS', 'GET', 'HEAD', 'PROPFIND'];
const SAFEGUARDS = new Map([
  ['content-security-policy', "sandbox; default-src 'none'"],
  ['x-content-type-options', 'nosniff'],
  ['referrer-policy', 'no-referrer'],
]);

interface Parts {
  ring: Pick<Ring, 'rpc'>;
  home: string;
  log: Logger;
  catalog: Catalog;
  finder: Finder;
  opener: Opener;
  metadata: Metadata;
  reader: Reader;
  store: Store;
}

/** Every dataset as files and folders, over read-only HTTP and WebDAV. */
export class Gateway {
  readonly settings: GatewaySettings;
  /** How many responses have had each status. */
  readonly responses = new Map<number, number>();
  readonly #log: Logger;
  readonly #resources: Resources;
  readonly #files: WholeFiles;

  constructor(parts: Parts) {
    this.settings = new GatewaySettings(parts.home);
    this.#log = parts.log;
    this.#resources = new Resources(parts);
    this.#files = new WholeFiles(new RangeReader(parts.reader, parts.store, parts.ring.rpc), parts.metadata);
  }

  async answer(request: IncomingMessage, response: ServerResponse, signal: AbortSignal): Promise<void> {
    try {
      await this.#dispatch(request, response.setHeaders(SAFEGUARDS), signal);
    } catch (error) {
      if (signal.aborted) return;
      // Readers seldom show a response's body, so the reason is kept where the user can find it.
      if (error instanceof CodedError) this.#log.warn({ reason: error.message }, 'The gateway could not read a file');
      else if (!(error instanceof StatusError)) this.#log.error({ err: error }, 'A gateway request failed');
      sendFailure(response, error);
    } finally {
      const { headersSent, statusCode } = response;
      if (headersSent) this.responses.set(statusCode, (this.responses.get(statusCode) ?? 0) + 1);
    }
  }

  async #dispatch(request: IncomingMessage, response: ServerResponse, signal: AbortSignal): Promise<void> {
    const { method = '', url = '' } = request;
    const address = parseAddress(url);
    const role = this.settings.roleOf(address.key);
    if (!role) throw new StatusError(403, 'The key in this address is wrong. Get the address from "larder url".');
    allowOrigin(request, response);
    if (method === 'OPTIONS' || !METHODS.includes(method)) response.setHeader('allow', METHODS.join(', '));
    if (method === 'OPTIONS') return void response.writeHead(200, { dav: '1', 'content-length': 0 }).end();
    if (!METHODS.includes(method)) throw new StatusError(405, 'The gateway is read-only.');
    const resource = await this.#resources.at(address, role);
    if (method === 'PROPFIND') return sendProperties(request, response, address, resource, signal);
    if ('children' in resource) return sendPage(request, response, address, resource, signal);
    return sendFile(request, response, resource, (range) => this.#files.read(resource, range, signal), signal);
  }
}

/** The server has already refused the origins that the user has not allowed. */
function allowOrigin({ method, headers }: IncomingMessage, response: ServerResponse): void {
  response.setHeader('vary', 'Origin');
  if (headers.origin === undefined) return;
  response.setHeader('access-control-allow-origin', headers.origin);
  response.setHeader('access-control-expose-headers', 'Content-Range, Accept-Ranges, Content-Length, ETag');
  if (method !== 'OPTIONS') return;
  response.setHeader('access-control-allow-methods', METHODS.join(', '));
  response.setHeader('access-control-allow-headers', headers['access-control-request-headers'] ?? 'Range');
  response.setHeader('access-control-allow-private-network', 'true');
  response.setHeader('access-control-max-age', 600);
}
