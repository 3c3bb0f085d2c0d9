// Hashes chunks on threads of their own. SHA-256 costs a reader as much as receiving and decrypting together.
// A buffer is moved there and back: Web Crypto would copy it, which on Electron takes longer than the hash.

import { hash as hashNow } from 'node:crypto';
import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import { adopt, soleMemoryOf } from '../../../p2p/wire/buffers.ts';
import type { Hashed, Hasher } from '../machine.ts';

/** A thread takes 15 MB, which an idle agent gives back. */
const KEEP_THREAD_MS = 3000;
/** A few chunks are hashed in less time than a thread takes to start. */
const CHUNKS_WORTH_A_THREAD = 8;
/** One thread keeps up with most networks, unless its processor has no SHA instructions. Two cores are left for the rest. */
const MOST_THREADS = Math.min(Math.max(availableParallelism() - 2, 1), 4);
const BACKLOG_WORTH_ANOTHER = 5;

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

/** As many threads as the work needs, up to `most`. */
export class HashThreads {
  readonly #most: number;
  readonly #threads: HashThread[] = [];
  #recentChunks = 0;
  #rest: NodeJS.Timeout | undefined;

  constructor(most = MOST_THREADS) {
    this.#most = most;
  }

  get count(): number {
    return this.#threads.length;
  }

  readonly hashed: Hasher = async (bytes) => {
    const memory = soleMemoryOf(bytes);
    const thread = memory && this.#leastBusy();
    return memory && thread ? thread.hash(bytes, memory) : { bytes, hash: hashNow('sha256', bytes) };
  };

  #leastBusy(): HashThread | undefined {
    this.#rest = this.#rest?.refresh() ?? setTimeout(() => this.#stopWhenIdle(), KEEP_THREAD_MS).unref();
    const threads = this.#threads;
    const isBehind = threads.every(({ isReady, waiting }) => isReady && waiting.length >= BACKLOG_WORTH_ANOTHER);
    if (++this.#recentChunks >= CHUNKS_WORTH_A_THREAD && isBehind && threads.length < this.#most)
      threads.push(new HashThread());
    return threads.filter(({ isReady }) => isReady).sort((a, b) => a.waiting.length - b.waiting.length)[0];
  }

  #stopWhenIdle(): void {
    if (this.#threads.some(({ waiting }) => waiting.length > 0)) return void this.#rest?.refresh();
    for (const thread of this.#threads.splice(0)) thread.stop();
    this.#recentChunks = 0;
  }
}
