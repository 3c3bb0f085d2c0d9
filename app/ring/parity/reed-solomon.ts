import { LarderError } from '../../base/errors.ts';
import { divide, reduceRows } from './galois.ts';
import { type Combine, loadKernel } from './kernel.ts';

/** The most data shards in a stripe, and the most parity shards. */
export const MAX_SHARDS = 128;

/** What is left of a stripe. A lost shard is `undefined`. */
export interface DamagedStripe {
  data: readonly (Uint8Array | undefined)[];
  parity: readonly (Uint8Array | undefined)[];
  /** The true length of each data shard. */
  lengths: readonly number[];
}

/**
 * A Cauchy matrix scaled so that parity 0 is a plain XOR. Stored parity depends on it, so it can never change.
 * A factor does not depend on the stripe's width or parity count: more parity can be added later.
 */
const factor = (parityIndex: number, dataIndex: number) =>
  divide(MAX_SHARDS ^ dataIndex, (MAX_SHARDS + parityIndex) ^ dataIndex);

const indexesWhere = <T>(items: readonly T[], test: (item: T) => boolean) =>
  [...items.entries()].filter(([, item]) => test(item)).map(([index]) => index);

/** A systematic erasure code: any k of a stripe's k data and m parity shards give the data. It detects no corruption. */
export class ReedSolomon {
  readonly #combine: Combine;

  constructor(combine: Combine) {
    this.#combine = combine;
  }

  /** Each parity shard is as long as the longest data shard. */
  encode(data: readonly Uint8Array[], parityCount: number): Buffer[] {
    checkShape(data.length, parityCount);
    const rows = Array.from({ length: parityCount }, (_, row) => data.map((_shard, column) => factor(row, column)));
    return this.#combine(rows, data, Math.max(...data.map((shard) => shard.length)));
  }

  /** Every data shard, at its true length. Those that were given are returned as they are. */
  recover({ data, parity, lengths }: DamagedStripe): Uint8Array[] {
    checkShape(data.length, parity.length);
    checkLengths({ data, parity, lengths });
    const lost = indexesWhere(data, (shard) => shard === undefined);
    const kept = indexesWhere(data, (shard) => shard !== undefined);
    const used = indexesWhere(parity, (shard) => shard !== undefined).slice(0, lost.length);
    if (used.length < lost.length) {
      throw new LarderError(
        'unavailable',
        `A stripe has lost ${lost.length} chunks and has parity for ${used.length}. Bring its donors back online.`,
      );
    }
    // Each used parity shard gives one equation. Solved, a lost shard is a sum over the kept and the used.
    const equations = used.map((row) => [
      ...[...lost, ...kept].map((column) => factor(row, column)),
      ...used.map((other) => Number(other === row)),
    ]);
    const rows = reduceRows(equations).map((row) => row.slice(lost.length));
    const known = [...kept.map((index) => data[index]), ...used.map((index) => parity[index])];
    const longest = Math.max(0, ...lost.map((index) => lengths[index] ?? 0));
    const rebuilt = this.#combine(
      rows,
      known.filter((shard) => shard !== undefined),
      longest,
    );
    return data.flatMap((shard, index) => shard ?? rebuilt[lost.indexOf(index)]?.subarray(0, lengths[index]) ?? []);
  }
}

function checkShape(dataCount: number, parityCount: number): void {
  if (dataCount < 1 || dataCount > MAX_SHARDS || !(parityCount >= 0 && parityCount <= MAX_SHARDS)) {
    throw new RangeError(`A stripe cannot have ${dataCount} data and ${parityCount} parity shards`);
  }
}

function checkLengths({ data, parity, lengths }: DamagedStripe): void {
  const longest = Math.max(...lengths);
  const fits =
    lengths.length === data.length &&
    data.every((shard, index) => shard === undefined || shard.length === lengths[index]) &&
    parity.every((shard) => shard === undefined || shard.length === longest);
  if (!fits) throw new RangeError("A shard's length is not the one that its stripe records");
}

let loading: Promise<ReedSolomon> | undefined;

/** Assembles the kernel at first use. */
export function loadReedSolomon(): Promise<ReedSolomon> {
  loading ??= loadKernel().then((combine) => new ReedSolomon(combine));
  return loading;
}
