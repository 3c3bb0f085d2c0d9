import { yamux } from '@chainsafe/libp2p-yamux';
import type { StreamMuxer, StreamMuxerFactory } from '@libp2p/interface';

/** A socket is closed after two silent minutes. Pulses, and not these pings, show who has gone. */
const KEEP_ALIVE_MS = 55_000;

type Frame = { byteLength: number };

/** A header with no data after it. */
const isControlFrame = (frame: Frame) => frame.byteLength === 12;

/**
 * Yamux announces a new stream in a microtask of its own. If the connection has closed by then, that throws where
 * nobody can catch it, and ends the process. The stream has failed already, so the frame can be dropped.
 */
export function forgivingYamux(): StreamMuxerFactory {
  const factory = yamux({ keepAliveInterval: KEEP_ALIVE_MS })();
  return {
    protocol: factory.protocol,
    createStreamMuxer(connection) {
      const muxer = factory.createStreamMuxer(connection) as StreamMuxer & { send(data: Frame): boolean };
      const send = muxer.send.bind(muxer);
      muxer.send = (data) => {
        try {
          return send(data);
        } catch (error) {
          if (error instanceof Error && error.name === 'StreamStateError' && isControlFrame(data)) return true;
          throw error;
        }
      };
      return muxer;
    },
  };
}
