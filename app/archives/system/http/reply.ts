import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { ignore } from '../../../../p2p/async.ts';
import { sum } from '../../../base/runs.ts';

const WORTH_DRAINING_BYTES = 16 * 1024;

/** An answer whose body has not been read. Whoever holds one must read it or discard it. */
export class Reply {
  /** Where the redirects ended. It may be signed: show only its host. */
  readonly url: URL;
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  usedLogin = false;
  readonly #message: IncomingMessage;
  readonly #pieces: AsyncIterator<Buffer>;
  readonly #peeked: Buffer[] = [];
  #unbind = () => {};

  constructor(url: URL, message: IncomingMessage) {
    this.url = url;
    this.status = message.statusCode ?? 0;
    this.headers = message.headers;
    this.#message = message;
    this.#pieces = message[Symbol.asyncIterator]();
    // The error is thrown to whoever reads the body; one that nobody reads has nobody to tell.
    message.on('error', () => {});
    message.once('close', () => this.#unbind());
  }

  header(name: string): string | undefined {
    return this.headers[name]?.toString();
  }

  get length(): number | undefined {
    const length = Number(this.headers['content-length']);
    return Number.isSafeInteger(length) ? length : undefined;
  }

  /** Ties the connection to `signal`, in place of any earlier one. */
  bind(signal?: AbortSignal): this {
    this.#unbind();
    const abort = () => this.#message.destroy();
    signal?.addEventListener('abort', abort);
    this.#unbind = () => signal?.removeEventListener('abort', abort);
    return this;
  }

  /** At least the first `length` bytes, or all there are. `body` still yields them. */
  async peek(length: number): Promise<Buffer> {
    let total = sum(this.#peeked, (piece) => piece.length);
    while (total < length) {
      const { done, value } = await this.#pieces.next();
      if (done) break;
      this.#peeked.push(value);
      total += value.length;
    }
    return Buffer.concat(this.#peeked, Math.min(total, length));
  }

  async *body(): AsyncGenerator<Buffer> {
    try {
      yield* this.#peeked.splice(0);
      for (let next = await this.#pieces.next(); !next.done; next = await this.#pieces.next()) yield next.value;
    } finally {
      this.discard();
    }
  }

  /** Reads a short rest, which keeps the connection, and hangs up on a long one. */
  discard(): void {
    const message = this.#message;
    this.#unbind();
    if (message.destroyed) return;
    if (!message.complete && (this.length ?? Number.POSITIVE_INFINITY) > WORTH_DRAINING_BYTES) {
      message.destroy();
      return;
    }
    const deadline = setTimeout(() => message.destroy(), 2000).unref();
    message.once('close', () => clearTimeout(deadline));
    this.peek(Number.POSITIVE_INFINITY).catch(ignore);
  }
}
