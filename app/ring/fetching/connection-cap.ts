import { Changes, untilAborted } from '../../../p2p/async.ts';
import type { Ring } from '../../../p2p/ring.ts';
import { type Held, hold } from '../../base/flow.ts';
import { idOf } from '../../catalog/ids.ts';
import { connections } from './protocol.ts';

type RingView = Pick<Ring, 'nearest' | 'peerId' | 'rpc'>;

export const CONNECTIONS_PER_ARCHIVE = 8;

/** Caps the whole ring's connections to each archive. They are counted at the donor nearest to the archive's name. */
export class ConnectionCap {
  readonly #ring: RingView;

  constructor(ring: RingView) {
    this.#ring = ring;
    const inUse = new Map<string, number>();
    const released = new Changes();
    ring.rpc.serveFeed(connections, async function* ({ host, wanted }, { signal }) {
      const free = () => CONNECTIONS_PER_ARCHIVE - (inUse.get(host) ?? 0);
      while (free() <= 0) await released.next(signal);
      const granted = Math.min(wanted, free());
      inUse.set(host, CONNECTIONS_PER_ARCHIVE - free() + granted);
      try {
        yield granted;
        await untilAborted(signal);
      } finally {
        inUse.set(host, CONNECTIONS_PER_ARCHIVE - free() - granted);
        if (inUse.get(host) === 0) inUse.delete(host);
        released.notify();
      }
    });
  }

  /** Waits for at least one of the `wanted` connections. */
  async take(url: string, wanted: number, signal: AbortSignal): Promise<Held<number>> {
    const name = URL.parse(url)?.host;
    if (!name) return { value: wanted, release() {} };
    // The name of a private archive is not for other members to see.
    const host = idOf(name);
    const [counter = this.#ring.peerId] = this.#ring.nearest(host);
    try {
      return await hold((held) => this.#ring.rpc.feed(counter, connections, { host, wanted }, held), signal);
    } catch {
      signal.throwIfAborted();
      return { value: 1, release() {} };
    }
  }
}
