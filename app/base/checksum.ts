import { LarderError } from './errors.ts';

const HEX_DIGITS = { md5: 32, sha1: 40, sha256: 64, sha512: 128 } as const;

export type ChecksumAlgorithm = keyof typeof HEX_DIGITS;

/** Always lower case, as `parseChecksum` returns it. */
export type Checksum = `${ChecksumAlgorithm}:${string}`;

const ALGORITHMS = Object.keys(HEX_DIGITS) as ChecksumAlgorithm[];

/** Reads `ALG:HEX` in any case, or bare hex, whose length gives the algorithm. Undefined for anything else. */
export function checksumIfValid(text: string | null | undefined): Checksum | undefined {
  const [, label, hex = ''] = /^(?:([a-z0-9-]+)[:=])?([0-9a-f]+)$/.exec(text?.trim().toLowerCase() ?? '') ?? [];
  const algorithm = ALGORITHMS.find((each) => HEX_DIGITS[each] === hex.length);
  if (algorithm === undefined || (label !== undefined && label.replace('-', '') !== algorithm)) return undefined;
  return `${algorithm}:${hex}`;
}

export function parseChecksum(text: string): Checksum {
  const checksum = checksumIfValid(text);
  if (checksum) return checksum;
  throw new LarderError(
    'usage',
    `"${text}" is not a checksum. Write md5, sha1, sha256 or sha512, a colon, and all of its hex digits.`,
  );
}

export function algorithmOf(checksum: Checksum): ChecksumAlgorithm {
  return checksum.slice(0, checksum.indexOf(':')) as ChecksumAlgorithm;
}
