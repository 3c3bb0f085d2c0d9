// Reuses the buffers that chunks travel in. Fresh ones cost a page fault for every 4 KiB, and a full garbage collection
// for every 64 MiB, which together take more time than the cipher.
//
// Each holder of a buffer has a share in it, and it is reused when the last share is released. To keep a share for good
// is always safe: the garbage collector then frees the buffer as it would any other.

const BUFFER_BYTES = 1024 * 1024;
const MOST_SPARE = 48;
const KEEP_SPARES_MS = 5000;

const shares = new WeakMap<ArrayBufferLike, number>();
const spares: ArrayBuffer[] = [];
let sweep: NodeJS.Timeout | undefined;

/** Its contents are arbitrary. The caller has the one share in it. */
export function takeBuffer(bytes: number): Buffer {
  if (bytes > BUFFER_BYTES || bytes <= BUFFER_BYTES / 2) return Buffer.allocUnsafeSlow(bytes);
  // Only a resizable one is sure to begin at a page, so that a drive can take it with no copy.
  const memory = spares.pop() ?? new ArrayBuffer(BUFFER_BYTES, { maxByteLength: BUFFER_BYTES });
  shares.set(memory, 1);
  return Buffer.from(memory, 0, bytes);
}

export const beginsAtPage = ({ buffer, byteOffset }: Uint8Array): boolean => byteOffset === 0 && shares.has(buffer);

/** Takes one more share. Like `release`, it does nothing to bytes that did not come from `takeBuffer`. */
export function retain<Bytes extends Uint8Array | undefined>(bytes: Bytes): Bytes {
  const count = bytes && shares.get(bytes.buffer);
  if (count) shares.set(bytes.buffer, count + 1);
  return bytes;
}

export function release(bytes: Uint8Array | undefined): void {
  const count = bytes && shares.get(bytes.buffer);
  if (!count) return;
  const memory = bytes.buffer as ArrayBuffer;
  shares.set(memory, count - 1);
  if (count > 1) return;
  // The transfer empties every old view, so one that is used by mistake can never show another chunk's bytes.
  if (spares.length < MOST_SPARE) spares.push(structuredClone(memory, { transfer: [memory] }));
  else memory.resize(0);
  // biome-ignore lint/style/noRestrictedGlobals: The pool is the process's own memory, and no logic can see when it shrinks.
  sweep = sweep?.refresh() ?? setTimeout(freeSpares, KEEP_SPARES_MS).unref();
}

/** The memory under `bytes`, if the caller has the only share in it and may therefore move it to another thread. */
export function soleMemoryOf(bytes: Uint8Array): ArrayBuffer | undefined {
  return shares.get(bytes.buffer) === 1 ? (bytes.buffer as ArrayBuffer) : undefined;
}

/** For what has come back from another thread. The caller has the one share in it. */
export function adopt({ buffer, byteOffset, length }: Uint8Array): Buffer {
  shares.set(buffer, 1);
  return Buffer.from(buffer, byteOffset, length);
}

function freeSpares(): void {
  for (const memory of spares.splice(0)) memory.resize(0);
}
