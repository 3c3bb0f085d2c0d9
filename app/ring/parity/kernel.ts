import { multiply } from './galois.ts';

/** Shards pass through in blocks that stay in the processor's cache. */
const BLOCK_BYTES = 16 * 1024;
const STEP_BYTES = 64;
const TABLE_BYTES = 32;
const SOURCE_AT = 256 * TABLE_BYTES;
const SUMS_AT = SOURCE_AT + BLOCK_BYTES;
const PAGE_BYTES = 64 * 1024;

/** A function that adds `term` of each 16 bytes at $source to those at $sum. */
const addingLoop = (name: string, term: string) => `
  (func (export "${name}") (param $sum i32) (param $source i32) (param $end i32) (param $table i32)
    (local $low v128) (local $high v128) (local $nibble v128) (local $bytes v128)
    (local.set $low (v128.load (local.get $table)))
    (local.set $high (v128.load offset=16 (local.get $table)))
    (local.set $nibble (i8x16.splat (i32.const 15)))
    (loop $next
      ${[0, 16, 32, 48]
        .map(
          (offset) => `
      (local.set $bytes (v128.load offset=${offset} (local.get $source)))
      (v128.store offset=${offset} (local.get $sum) (v128.xor (v128.load offset=${offset} (local.get $sum)) ${term}))`,
        )
        .join('')}
      (local.set $sum (i32.add (local.get $sum) (i32.const ${STEP_BYTES})))
      (local.set $source (i32.add (local.get $source) (i32.const ${STEP_BYTES})))
      (br_if $next (i32.lt_u (local.get $source) (local.get $end)))))`;

// A product is the sum of the products of its two nibbles, and a swizzle looks up 16 of those at once.
const PRODUCT = `(v128.xor
  (i8x16.swizzle (local.get $low) (v128.and (local.get $bytes) (local.get $nibble)))
  (i8x16.swizzle (local.get $high) (v128.and (i16x8.shr_u (local.get $bytes) (i32.const 4)) (local.get $nibble))))`;

const SOURCE = `(module
  (memory (export "memory") 1)
  ${addingLoop('add', '(local.get $bytes)')}
  ${addingLoop('addProduct', PRODUCT)})`;

type AddingLoop = (sum: number, source: number, end: number, table: number) => void;

interface KernelExports {
  memory: { buffer: ArrayBuffer; grow(pages: number): number };
  add: AddingLoop;
  addProduct: AddingLoop;
}

// Node's typings leave WebAssembly to the DOM library, which the agent does not load.
declare const WebAssembly: { instantiate(code: Uint8Array): Promise<{ instance: { exports: KernelExports } }> };

/** For each row, the sum of the shards times that row's factors, `length` bytes long. Short shards count as zero padded. */
export type Combine = (rows: readonly number[][], shards: readonly Uint8Array[], length: number) => Buffer[];

export async function loadKernel(): Promise<Combine> {
  const { default: compile } = await import('watr/compile');
  const { memory, add, addProduct } = (await WebAssembly.instantiate(compile(SOURCE))).instance.exports;
  writeNibbleTables(new Uint8Array(memory.buffer));

  return (rows, shards, length) => {
    const sumAt = (row: number) => SUMS_AT + row * BLOCK_BYTES;
    const shortBy = sumAt(rows.length) - memory.buffer.byteLength;
    if (shortBy > 0) memory.grow(Math.ceil(shortBy / PAGE_BYTES));
    const heap = new Uint8Array(memory.buffer);
    const sums = rows.map(() => Buffer.allocUnsafeSlow(length));

    for (let start = 0; start < length; start += BLOCK_BYTES) {
      const blockBytes = Math.min(BLOCK_BYTES, length - start);
      heap.fill(0, SUMS_AT, sumAt(rows.length));
      for (const [column, shard] of shards.entries()) {
        const block = shard.subarray(start, start + blockBytes);
        if (block.length === 0) continue;
        const end = SOURCE_AT + Math.ceil(block.length / STEP_BYTES) * STEP_BYTES;
        heap.set(block, SOURCE_AT);
        heap.fill(0, SOURCE_AT + block.length, end);
        for (const [row, factors] of rows.entries()) {
          const factor = factors[column] ?? 0;
          (factor === 1 ? add : addProduct)(sumAt(row), SOURCE_AT, end, factor * TABLE_BYTES);
        }
      }
      for (const [row, sum] of sums.entries()) sum.set(heap.subarray(sumAt(row), sumAt(row) + blockBytes), start);
    }
    return sums;
  };
}

function writeNibbleTables(heap: Uint8Array): void {
  for (let factor = 0; factor < 256; factor++) {
    for (let nibble = 0; nibble < 16; nibble++) {
      heap[factor * TABLE_BYTES + nibble] = multiply(factor, nibble);
      heap[factor * TABLE_BYTES + 16 + nibble] = multiply(factor, nibble << 4);
    }
  }
}
