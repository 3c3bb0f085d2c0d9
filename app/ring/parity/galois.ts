// Arithmetic in GF(256) modulo x^8 + x^4 + x^3 + x^2 + 1. Addition is XOR.
const POLYNOMIAL = 0x11d;
const ORDER = 255;

const powers = new Uint8Array(2 * ORDER);
const logarithms = new Uint8Array(256);
for (let exponent = 0, value = 1; exponent < ORDER; exponent++) {
  powers[exponent] = powers[exponent + ORDER] = value;
  logarithms[value] = exponent;
  value = value & 0x80 ? (value << 1) ^ POLYNOMIAL : value << 1;
}

const log = (value: number) => logarithms[value] ?? 0;

export function multiply(a: number, b: number): number {
  return a === 0 || b === 0 ? 0 : (powers[log(a) + log(b)] ?? 0);
}

export function divide(a: number, b: number): number {
  if (b === 0) throw new RangeError('Division by zero in GF(256)');
  return a === 0 ? 0 : (powers[log(a) + ORDER - log(b)] ?? 0);
}

/** Gauss-Jordan elimination, until the leftmost square is the identity. Every leading minor must be non-zero. */
export function reduceRows(matrix: readonly number[][]): number[][] {
  let rows = [...matrix];
  for (let column = 0; column < rows.length; column++) {
    const unscaled = rows[column] ?? [];
    const pivot = unscaled.map((value) => divide(value, unscaled[column] ?? 0));
    rows = rows.map((row, index) =>
      index === column ? pivot : row.map((value, at) => value ^ multiply(row[column] ?? 0, pivot[at] ?? 0)),
    );
  }
  return rows;
}
