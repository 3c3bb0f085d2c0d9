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
  readonly #peeked: Buffer[] = [];
  #pieces: AsyncIterator<Buffer> | undefined;
  #unbind = () => {};

  constructor(url: URL, message: IncomingMessage) {
    this.url = url;
    this.status = message.statusCode ?? 0;
    this.headers = message.headers;
    this.#message = message;
    // The error is thrown to whoever reads the body; one that nobody reads has nobody to tell.
    message.on('error', () => {});
    message.on('close', () => this.#unbind());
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
      const { done, value } = await this.#next();
      if (done) break;
      this.#peeked.push(value);
      total += value.length;
    }
    return Buffer.concat(this.#peeked, Math.min(total, length));
  }

  async *body(): AsyncGenerator<Buffer> {
    try {
      yield* this.#peeked.splice(0);
      for (let next = await this.#next(); !next.done; next = await this.#next()) yield next.value;
    } finally {
      this.discard();
    }
  }

  /** A short body in one piece, at less cost than `body`. Undefined if it is cut short, or has been peeked at. */
  async whole(onPiece?: () => void): Promise<Buffer | undefined> {
    const message = this.#message;
    if (this.#pieces || message.destroyed) return undefined;
    const pieces: Buffer[] = [];
    message.on('data', (piece) => {
      pieces.push(piece);
      onPiece?.();
    });
    // Only then is the connection free for the next request.
    await new Promise((resolve) => message.on('close', resolve));
    if (!message.readableEnded) return undefined;
    return pieces.length === 1 ? pieces[0] : Buffer.concat(pieces);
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

  #next(): Promise<IteratorResult<Buffer>> {
    this.#pieces ??= this.#message[Symbol.asyncIterator]();
    return this.#pieces.next();
  }
}
