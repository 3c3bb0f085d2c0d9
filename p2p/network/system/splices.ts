import type { Socket } from 'node:net';
import { pipeline } from 'node:stream/promises';
import { ignore } from '../../async.ts';
import type { Relaying } from '../relaying.ts';

const PARTNER_WAIT_MS = 10_000;
/** A router forgets a quiet connection, and a laptop may leave without a word. */
const KEEP_ALIVE_MS = 30_000;

/**
 * A relay's part in the bulk lane: it joins two members' connections, inside which they speak TLS to each other.
 * A circuit would encrypt with the ring key and Noise both inside and outside, and queue calls behind chunks.
 */
export class Splices {
  readonly #relaying: Relaying;
  /** By ticket. */
  readonly #waiting = new Map<string, Socket>();
  readonly #members = new Map<Socket, string>();

  constructor(relaying: Relaying) {
    this.#relaying = relaying;
    relaying.events.on('changed', () => {
      for (const [socket, peerId] of this.#members) if (!relaying.allows(peerId)) socket.destroy();
    });
  }

  /** Joins the socket to the other that comes with the same ticket. */
  take(peerId: string, ticket: string, socket: Socket): void {
    if (!this.#relaying.allows(peerId)) return void socket.destroy();
    this.#members.set(socket, peerId);
    socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS);
    socket.once('close', () => {
      this.#members.delete(socket);
      if (this.#waiting.get(ticket) === socket) this.#waiting.delete(ticket);
    });
    const partner = this.#waiting.get(ticket);
    if (partner === undefined) {
      this.#waiting.set(ticket, socket);
      socket.setTimeout(PARTNER_WAIT_MS, () => socket.destroy());
      return;
    }
    this.#waiting.delete(ticket);
    partner.setTimeout(0);
    this.#carry(socket, partner);
    this.#carry(partner, socket);
  }

  #carry(from: Socket, to: Socket): void {
    pipeline(from, (pieces) => this.#relaying.paced(pieces), to)
      .catch(ignore)
      .finally(() => {
        from.destroy();
        to.destroy();
      });
  }
}
