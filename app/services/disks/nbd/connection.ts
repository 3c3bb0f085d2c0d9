import type { Duplex } from 'node:stream';
import { Changes, ignore } from '../../../../p2p/async.ts';
import { free } from '../../../../p2p/memory.ts';
import { MiB } from '../../../base/sizes.ts';

const MAX_UNREAD_BYTES = 2 * MiB;

/** The client went away, or broke the protocol so that nothing more can be understood. */
export class HangUp extends Error {}

/** A client's socket, read in exact lengths. */
export class Connection {
  readonly #socket: Duplex;
  readonly #arrivals = new Changes();
  readonly #unread: Buffer[] = [];
  #unreadBytes = 0;
  /** How much of the first unread buffer has been read. */
  #position = 0;
  #hasEnded = false;

  constructor(socket: Duplex) {
    this.#socket = socket;
    const end = () => this.stopListening();
    socket.on('error', ignore).on('end', end).on('close', end);
    socket.on('data', (bytes: Buffer) => {
      if (this.#hasEnded) return;
      this.#unread.push(bytes);
      this.#unreadBytes += bytes.length;
      if (this.#unreadBytes > MAX_UNREAD_BYTES) socket.pause();
      this.#arrivals.notify();
    });
  }

  /** What has arrived can still be read, and answers can still be sent. */
  stopListening(): void {
    this.#hasEnded = true;
    this.#arrivals.notify();
  }

  hangUp(): void {
    this.#socket.destroy();
  }

  /** The bytes are the caller's to keep. */
  async read(length: number): Promise<Buffer> {
    const whole = Buffer.allocUnsafe(length);
    for (let filled = 0; filled < length; ) {
      const [next] = this.#unread;
      if (next === undefined) {
        if (this.#hasEnded) throw new HangUp();
        this.#socket.resume();
        await this.#arrivals.next();
        continue;
      }
      const copied = next.copy(whole, filled, this.#position);
      filled += copied;
      this.#unreadBytes -= copied;
      this.#position += copied;
      if (this.#position < next.length) continue;
      this.#unread.shift();
      this.#position = 0;
      free(next);
    }
    return whole;
  }

  /** Sends the parts with nothing between them. Resolves once they have left memory, or never will. */
  send(...parts: Uint8Array[]): Promise<void> {
    const { promise, resolve } = Promise.withResolvers<void>();
    this.#socket.cork();
    parts.forEach((part, at) => {
      this.#socket.write(part, at === parts.length - 1 ? () => resolve() : undefined);
    });
    this.#socket.uncork();
    return promise;
  }
}
