import { atMost, Changes } from '../../../p2p/async.ts';
import { systemClock } from '../../base/system/clock.ts';
import { Transient } from '../failures.ts';
import type { Access } from '../source.ts';

const IDLE_MS = 3000;
/** An idle login at a full server keeps another member out. */
const CROWDED_IDLE_MS = 100;
const CROWDED_FOR_MS = 60_000;
const LONGEST_QUEUE_MS = 15 * 60_000;
const ALIVE_EVERY_MS = 250;

export interface Session {
  readonly closed: boolean;
  close(): void;
}

interface Server<S> {
  open: number;
  /** How many sessions it took before it said that it was full. */
  crowded?: { limit: number; until: number };
  idle: Map<S, NodeJS.Timeout>;
}

export interface Lease<S> {
  session: S;
  /** Gives the session back, or closes it if it was left in the middle of something. */
  release(isReusable: boolean): void;
}

/** A few logged-in sessions for each server, used one job at a time, and fewer where the server asks. */
export class SessionPool<S extends Session> {
  readonly #limit: number;
  readonly #servers = new Map<string, Server<S>>();
  readonly #leased = new Set<S>();
  readonly #changes = new Changes();

  constructor(limit: number) {
    this.#limit = limit;
  }

  async lease(key: string, connect: () => Promise<S>, access: Access): Promise<Lease<S>> {
    const { server, session } = await this.#take(key, connect, access);
    const abort = () => session.close();
    access.signal.addEventListener('abort', abort);
    if (access.signal.aborted) abort();
    this.#leased.add(session);
    const release = (isReusable: boolean) => {
      access.signal.removeEventListener('abort', abort);
      this.#leased.delete(session);
      if (!isReusable || session.closed) return this.#drop(key, server, session);
      const idleMs = isCrowded(server) ? CROWDED_IDLE_MS : IDLE_MS;
      server.idle.set(session, setTimeout(() => this.#drop(key, server, session), idleMs).unref());
      this.#changes.notify();
    };
    return { session, release };
  }

  close(): void {
    for (const session of this.#leased) session.close();
    for (const [key, server] of this.#servers)
      for (const session of server.idle.keys()) this.#drop(key, server, session);
  }

  async #take(key: string, connect: () => Promise<S>, access: Access): Promise<{ server: Server<S>; session: S }> {
    for (const deadline = Date.now() + LONGEST_QUEUE_MS; Date.now() < deadline; access.onAlive?.()) {
      access.signal.throwIfAborted();
      const server = this.#servers.get(key) ?? { open: 0, idle: new Map<S, NodeJS.Timeout>() };
      this.#servers.set(key, server);
      for (const [session, timer] of server.idle) {
        clearTimeout(timer);
        server.idle.delete(session);
        if (!session.closed) return { server, session };
        server.open--;
      }
      if (server.open >= ((isCrowded(server) && server.crowded?.limit) || this.#limit)) {
        await atMost(systemClock, ALIVE_EVERY_MS, this.#changes.next());
        continue;
      }
      server.open++;
      try {
        return { server, session: await connect() };
      } catch (error) {
        const isFull = error instanceof Transient && error.trouble === 'busy';
        if (isFull) server.crowded = { limit: Math.max(server.open - 1, 1), until: Date.now() + CROWDED_FOR_MS };
        this.#drop(key, server);
        throw error;
      }
    }
    throw new Transient('busy', 'Every connection to the archive is in use');
  }

  #drop(key: string, server: Server<S>, session?: S): void {
    if (session !== undefined) {
      clearTimeout(server.idle.get(session));
      server.idle.delete(session);
      session.close();
    }
    if (--server.open === 0 && !isCrowded(server)) this.#servers.delete(key);
    this.#changes.notify();
  }
}

const isCrowded = (server: Server<unknown>) => (server.crowded?.until ?? 0) > Date.now();
