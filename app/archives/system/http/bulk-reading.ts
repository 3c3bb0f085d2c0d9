import type { Agent } from 'node:http';
import { free } from '../../../../p2p/memory.ts';
import { Intake } from '../../../../p2p/network/system/intake.ts';
import { KiB, MiB } from '../../../base/sizes.ts';

/** Large pieces cost less, but a burst of them would outrun a low download limit. */
const PIECE_BYTES = { usual: 128 * KiB, fast: MiB };
const FAST = { bytes: 8 * MiB, withinMs: 100 };

/** Where one socket's bytes arrive. It is larger while they come fast. */
class Landing {
  buffer = Buffer.allocUnsafeSlow(PIECE_BYTES.usual);
  #since = performance.now();
  #bytes = 0;

  count(bytes: number): void {
    this.#bytes += bytes;
    const now = performance.now();
    const isSlow = now - this.#since > FAST.withinMs;
    if (!isSlow && this.#bytes < FAST.bytes) return;
    const size = isSlow ? PIECE_BYTES.usual : PIECE_BYTES.fast;
    if (size !== this.buffer.length) this.buffer = Buffer.allocUnsafeSlow(size);
    [this.#since, this.#bytes] = [now, 0];
  }
}

/**
 * Has each of an agent's sockets hand the HTTP parser many TLS records at once, from one buffer. The parser copies
 * what it is given. Not for an agent with a proxy, which reads its tunnel's socket as a stream.
 */
export function readInBulk(agent: Agent): void {
  const connect = agent.createConnection.bind(agent);
  agent.createConnection = (options, callback) => {
    const [onread, landing] = [new Intake(), new Landing()];
    onread.listener = {
      place: () => landing.buffer,
      data(bytes) {
        socket?.emit('data', bytes);
        landing.count(bytes.length);
      },
    };
    const socket = connect(Object.assign({ onread }, options), callback);
    for (const ending of ['end', 'error', 'close']) socket?.prependListener(ending, () => onread.report());
    return socket;
  };
}

/** Frees each large piece once the piece after the next is asked for. */
export async function* freeing(pieces: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let previous: Buffer | undefined;
  for await (const piece of pieces) {
    yield piece;
    if (previous && previous.length > Buffer.poolSize) free(previous);
    previous = piece;
  }
}
