import type { Agent } from 'node:http';
import { Intake } from '../../../../p2p/network/system/intake.ts';
import { free } from '../../../base/memory.ts';
import { KiB } from '../../../base/sizes.ts';

/** More would let a burst outrun a low download limit. */
const BUFFER_BYTES = 128 * KiB;

/**
 * Has each of an agent's sockets hand the HTTP parser many TLS records at once, from one buffer. The parser copies
 * what it is given. Not for an agent with a proxy, which reads its tunnel's socket as a stream.
 */
export function readInBulk(agent: Agent): void {
  const connect = agent.createConnection.bind(agent);
  agent.createConnection = (options, callback) => {
    const [onread, buffer] = [new Intake(), Buffer.allocUnsafeSlow(BUFFER_BYTES)];
    onread.listener = { place: () => buffer, data: (bytes) => socket?.emit('data', bytes) };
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
