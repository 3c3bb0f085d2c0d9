import type { ConnectionProtector } from '@libp2p/interface';
import { preSharedKey } from '@libp2p/pnet';

const SLICE_BYTES = 64 * 1024;

interface Cipher {
  update(input: Uint8Array, output?: Uint8Array): Uint8Array;
  finalize(): void;
}

type Ciphers = Record<'inboundXor' | 'outboundXor', Cipher>;

/**
 * Shuts out whoever lacks the ring's key.
 *
 * All of pnet's ciphers share 640 KiB of WASM memory. Once that has to grow it does so without end, and the process dies.
 * pnet 3.0.27 makes it grow with one large message, or by never releasing the ciphers of some 5,000 connections.
 * Its next release should make this wrapper needless: see js-libp2p pull request 3585.
 */
export function ringProtector(ringKey: Uint8Array): ConnectionProtector {
  const psk = Buffer.from(`/key/swarm/psk/1.0.0/\n/base16/\n${Buffer.from(ringKey).toString('hex')}`);
  const protector = preSharedKey({ psk })();
  return {
    async protect(connection, options) {
      const secured = await protector.protect(connection, options);
      const ciphers = secured as typeof secured & Ciphers;
      for (const way of ['inboundXor', 'outboundXor'] as const) {
        const cipher = bounded(ciphers[way]);
        ciphers[way] = cipher;
        if (connection.status === 'open') secured.addEventListener('close', cipher.finalize, { once: true });
        else cipher.finalize();
      }
      return secured;
    },
  };
}

function bounded(cipher: Cipher): Cipher {
  let isReleased = false;
  return {
    update(input) {
      // Bytes may still come for a connection that has closed.
      const output = new Uint8Array(isReleased ? 0 : input.length);
      for (let at = 0; at < output.length; at += SLICE_BYTES) {
        cipher.update(input.subarray(at, at + SLICE_BYTES), output.subarray(at, at + SLICE_BYTES));
      }
      return output;
    },
    finalize() {
      isReleased = true;
      cipher.finalize();
    },
  };
}
