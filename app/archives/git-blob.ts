import { createHash } from 'node:crypto';
import { LarderError } from '../base/errors.ts';
import type { ByteRange, RemoteFile } from './source.ts';

// Hugging Face publishes only git's id for a small file. It is no plain checksum, so it travels as the validator.
const PREFIX = 'git:';

export const gitValidator = (id: string): string => PREFIX + id;

/** Holds back the last piece of a whole file until the file has matched its id. */
export function checkedAgainstGit(file: RemoteFile, range: ByteRange, pieces: AsyncIterable<Uint8Array>) {
  const { size, validator } = file;
  const isWhole = size !== undefined && range.start === 0 && (range.end ?? size) >= size;
  if (!isWhole || !validator?.startsWith(PREFIX) || validator.length !== PREFIX.length + 40) return pieces;
  return (async function* () {
    const hash = createHash('sha1').update(`blob ${size}\0`);
    let held: Uint8Array | undefined;
    for await (const piece of pieces) {
      if (held) yield held;
      hash.update(piece);
      held = piece;
    }
    if (gitValidator(hash.digest('hex')) !== validator) {
      throw new LarderError(
        'checksum',
        `${file.path} does not match the id that its repository publishes. Try again later.`,
      );
    }
    if (held) yield held;
  })();
}
