// Hashes chunks on a thread of its own. SHA-256 costs a reader as much as receiving and decrypting together.
// A buffer is moved there and back: Web Crypto would copy it, which on Electron takes longer than the hash.

import { hash as hashNow } from 'node:crypto';
import { Worker } from 'node:worker_threads';
import { adopt, soleMemoryOf } from '../../../p2p/wire/buffers.ts';
import type { Hashed } from '../machine.ts';

/** The thread takes 15 MB, which an idle agent gives back. */
const KEEP_THREAD_MS = 3000;
/** A few chunks are hashed in less time than a thread takes to start. */
const CHUNKS_WORTH_A_THREAD = 8;

const THREAD_SOURCE = `
  const { hash } = process.getBuiltinModule('node:crypto');
  const { parentPort } = process.getBuiltinModule('node:worker_threads');
  parentPort.on('message', (bytes) => parentPort.postMessage({ bytes, hash: hash('sha256', bytes) }, [bytes.buffer]));
  parentPort.postMessage(null);`;

class HashThread {
  isReady = false;
  readonly waiting: PromiseWithResolvers<Hashed>[] = [];
  readonly #worker = new Worker(THREAD_SOURCE, { eval: true, execArgv: [] });

  constructor() {
    this.#worker.on('message', (reply: Hashed | null) => {
      if (reply === null) this.isReady = true;
      else this.waiting.shift()?.resolve({ bytes: adopt(reply.bytes), hash: reply.hash });
      if (this.waiting.length === 0) this.#worker.unref();
    });
    this.#worker.on('error', (error) => {
      this.isReady = false;
      for (const { reject } of this.waiting.splice(0)) reject(error);
    });
  }

  hash(bytes: Uint8Array, memory: ArrayBuffer): Promise<Hashed> {
    const result = Promise.withResolvers<Hashed>();
    this.#worker.postMessage(bytes, [memory]);
    if (this.waiting.push(result) === 1) this.#worker.ref();
    return result.promise;
  }

  stop(): void {
    void this.#worker.terminate();
  }
}

let thread: HashThread | undefined;
let recentChunks = 0;
let rest: NodeJS.Timeout | undefined;

function stopWhenIdle(): void {
  if (thread?.waiting.length) return void rest?.refresh();
  thread?.stop();
  [thread, recentChunks] = [undefined, 0];
}

export async function hashed(bytes: Uint8Array): Promise<Hashed> {
  const memory = soleMemoryOf(bytes);
  if (memory) {
    rest = rest?.refresh() ?? setTimeout(stopWhenIdle, KEEP_THREAD_MS).unref();
    if (++recentChunks === CHUNKS_WORTH_A_THREAD) thread = new HashThread();
    if (thread?.isReady) return thread.hash(bytes, memory);
  }
  return { bytes, hash: hashNow('sha256', bytes) };
}
