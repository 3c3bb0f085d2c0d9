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

  /** Returns a function that loads one sector's fragments end to end, as the pieces unless `at` says otherwise. */
  loader(fragments: readonly (FragmentRun | undefined)[], at = 0): (record: number) => void {
    const size = this.fragmentBytes;
    // Neighbours in a record are copied together.
    const spans: (FragmentRun & { length: number; target: number })[] = [];
    fragments.forEach((run, index) => {
      if (run === undefined) throw new RangeError('A fragment is missing');
      const { bytes, stride } = run;
      const last = spans.at(-1);
      const isAlongside = last?.bytes.buffer === bytes.buffer && last.stride === stride;
      if (isAlongside && last.bytes.byteOffset + last.length === bytes.byteOffset) last.length += size;
      else spans.push({ bytes, stride, length: size, target: at + index * size });
    });
    return (record) => {
      for (const { bytes, stride, length, target } of spans) {
        this.#workspace.set(new Uint8Array(bytes.buffer, bytes.byteOffset + record * stride, length), target);
      }
    };
  }

  /** Given fragments in the order of the plan's rows, the decoder gives a function from a record to its pieces. */
  decoder(plan: DecodingPlan): (fragments: readonly FragmentRun[]) => (record: number) => Buffer {
    const size = this.fragmentBytes;
    const [arrivals, zeros] = [PIECES * size, 2 * PIECES * size];
    const used = plan.pieces.toSorted((a, b) => a - b);
    // Each fragment's first XOR also moves it to where the piece that it will become belongs.
    const unmoved = new Set(used);
    const home = (fragment: number) => plan.pieces.indexOf(fragment) * size;
    const place = (fragment: number) =>
      unmoved.has(fragment) ? arrivals + used.indexOf(fragment) * size : home(fragment);
    const steps = plan.steps.flatMap(([to, from]) => {
      const step = [home(to), place(to), place(from)];
      unmoved.delete(to);
      return step;
    });
    const program = Int32Array.from([...steps, ...[...unmoved].flatMap((each) => [home(each), place(each), zeros])]);
    return (fragments) => {
      const load = this.loader(
        used.map((fragment) => fragments[fragment]),
        arrivals,
      );
      return (record) => {
        load(record);
        this.#run(program);
        return this.pieces;
      };
    };
  }

  #run(program: Int32Array): void {
    const xor = this.#xor;
    for (let at = 0; at < program.length; at += 3) xor(program[at] ?? 0, program[at + 1] ?? 0, program[at + 2] ?? 0);
  }
}
