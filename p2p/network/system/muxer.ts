import { yamux } from '@chainsafe/libp2p-yamux';
import type { StreamMuxer, StreamMuxerFactory } from '@libp2p/interface';

type Frame = { byteLength: number };

/** A header with no data after it. */
const isControlFrame = (frame: Frame) => frame.byteLength === 12;

/**
 * Yamux announces a new stream in a microtask of its own. If the connection has closed by then, that throws where
 * nobody can catch it, and ends the process. The stream has failed already, so the frame can be dropped.
 */
export function forgivingYamux(): StreamMuxerFactory {
  const factory = yamux()();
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
