import type { DecodingPlan } from './elimination.ts';
import { PIECES, piecesOf, type Row } from './soliton.ts';

export const TAG_BYTES = 16;
const VECTOR_BYTES = 16;
const WASM_PAGE_BYTES = 65_536;

/** A sealed sector is the sector and its tag, padded to a whole number of vectors in each piece. */
export function fragmentBytesOf(sectorBytes: number): number {
  return Math.ceil((sectorBytes + TAG_BYTES) / PIECES / VECTOR_BYTES) * VECTOR_BYTES;
}

/** The same fragment of consecutive sectors: the first begins `bytes`, and each next one is `stride` further. */
export interface FragmentRun {
  bytes: Uint8Array;
  stride: number;
}

/** The runs in a share's records, which hold `fragments` each. */
export function fragmentRuns(records: Uint8Array, stride: number, fragments: number, fragmentBytes: number) {
  return Array.from(
    { length: fragments },
    (_, at): FragmentRun => ({ bytes: records.subarray(at * fragmentBytes), stride }),
  );
}

interface Kernel {
  memory: { buffer: ArrayBuffer };
  xor(target: number, left: number, right: number): void;
}

declare const WebAssembly: {
  Module: new (binary: Uint8Array) => object;
  Instance: new (module: object) => { exports: Kernel };
};

// JavaScript has no vector XOR, so this one function is WebAssembly, unrolled for the fragment's size.
function kernelSource(fragmentBytes: number): string {
  const vectors = Array.from({ length: fragmentBytes / VECTOR_BYTES }, (_, index) => {
    const at = `offset=${index * VECTOR_BYTES}`;
    return `(v128.store ${at} (local.get $target)
      (v128.xor (v128.load ${at} (local.get $left)) (v128.load ${at} (local.get $right))))`;
  });
  return `(module
    (memory (export "memory") ${Math.ceil(((2 * PIECES + 1) * fragmentBytes) / WASM_PAGE_BYTES)})
    (func (export "xor") (param $target i32) (param $left i32) (param $right i32) ${vectors.join('\n')}))`;
}

/** One member's coders. Compiling takes a while, so there is one for each size of fragment. */
export class Coders {
  readonly #bySize = new Map<number, Promise<Coder>>();

  for(fragmentBytes: number): Promise<Coder> {
    const coder = this.#bySize.get(fragmentBytes) ?? buildCoder(fragmentBytes);
    this.#bySize.set(fragmentBytes, coder);
    return coder;
  }
}

async function buildCoder(fragmentBytes: number): Promise<Coder> {
  const { default: compile } = await import('watr/compile');
  // Not `instantiate`, which ends when another thread does: a simulation could not replay that.
  const { exports } = new WebAssembly.Instance(new WebAssembly.Module(compile(kernelSource(fragmentBytes))));
  return new Coder(exports, fragmentBytes);
}

/** XORs one sector at a time in a workspace that fits the CPU's cache. A result is valid until the next call. */
export class Coder {
  readonly fragmentBytes: number;
  /** Put the pieces here, end to end, before `encode`. */
  readonly pieces: Buffer;
  readonly #workspace: Buffer;
  readonly #xor: Kernel['xor'];

  constructor(kernel: Kernel, fragmentBytes: number) {
    this.fragmentBytes = fragmentBytes;
    this.#workspace = Buffer.from(kernel.memory.buffer);
    this.pieces = this.#workspace.subarray(0, PIECES * fragmentBytes);
    this.#xor = kernel.xor;
  }

  /** Returns a function that makes the fragments for at most `PIECES` rows, end to end. */
  encoder(rows: readonly Row[]): () => Buffer {
    const size = this.fragmentBytes;
    const zeros = 2 * PIECES * size;
    const steps = rows.flatMap((row, index) => {
      const target = (PIECES + index) * size;
      const [first = zeros, second = zeros, ...rest] = piecesOf(row).map((piece) => piece * size);
      return [target, first, second, ...rest.flatMap((source) => [target, target, source])];
    });
    const program = Int32Array.from(steps);
    const fragments = this.#workspace.subarray(PIECES * size, (PIECES + rows.length) * size);
    return () => {
      this.#run(program);
      return fragments;
    };
  }

  /** Loads one sector's fragments as the pieces. */
  load(fragments: readonly (FragmentRun | undefined)[], record: number): void {
    const size = this.fragmentBytes;
    fragments.forEach((run, piece) => {
      if (run === undefined) throw new RangeError('A fragment is missing');
      const { buffer, byteOffset } = run.bytes;
      this.pieces.set(new Uint8Array(buffer, byteOffset + record * run.stride, size), piece * size);
    });
  }

  /** Returns a function from a sector's fragments, in the order of the plan's rows, to its pieces. */
  decoder(plan: DecodingPlan): (fragments: readonly FragmentRun[], record: number) => Buffer {
    const size = this.fragmentBytes;
    // Each fragment is loaded where the piece that it will become belongs.
    const place = (fragment: number) => plan.pieces.indexOf(fragment) * size;
    const program = Int32Array.from(plan.steps.flatMap(([to, from]) => [place(to), place(to), place(from)]));
    return (fragments, record) => {
      this.load(
        plan.pieces.map((fragment) => fragments[fragment]),
        record,
      );
      this.#run(program);
      return this.pieces;
    };
  }

  #run(program: Int32Array): void {
    const xor = this.#xor;
    for (let at = 0; at < program.length; at += 3) xor(program[at] ?? 0, program[at + 1] ?? 0, program[at + 2] ?? 0);
  }
}
