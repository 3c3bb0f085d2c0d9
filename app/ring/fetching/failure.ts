import { Transient } from '../../archives/failures.ts';
import type { ListedFile } from '../../archives/source.ts';
import { CodedError, toldOf } from '../../base/errors.ts';
import type { Failure } from './protocol.ts';

const ABOUT_ONE_FILE = ['archive-missing', 'archive-refused', 'archive-changed', 'login-needed', 'checksum'];

/** Some files cannot be had. The rest of their dataset may well be sound. */
export class FileError extends CodedError {
  readonly paths: string[];
  /** True when a checksum failed on bytes that another member fetched. */
  isSecondHand = false;

  constructor({ code, paths, ...told }: Failure) {
    super(code, told);
    this.paths = paths;
  }
}

export function failureOf(error: unknown, path?: string): Failure {
  const code = error instanceof CodedError ? error.code : 'internal';
  const paths =
    error instanceof FileError ? error.paths : path !== undefined && ABOUT_ONE_FILE.includes(code) ? [path] : [];
  const told = toldOf(error);
  return { code, ...told, message: told.message.slice(0, 20_000), paths };
}

/** A server error is an outage, unless another of the dataset's files can be had from that host. Then it is `file`'s own. */
export async function narrowed<File extends ListedFile>(
  error: unknown,
  file: ListedFile,
  files: readonly File[],
  touch: (other: File) => Promise<unknown>,
): Promise<unknown> {
  if (!(error instanceof Transient) || error.trouble !== 'flaky') return error;
  const hostOf = ({ url }: ListedFile) => URL.parse(url)?.host;
  const isWitness = (other: File) => other.url !== file.url && other.size !== 0 && hostOf(other) === hostOf(file);
  const witnesses = [...new Set([files.find(isWitness), files.findLast(isWitness)])].filter((each) => !!each);
  return Promise.any(witnesses.map(touch)).then(
    () => new FileError({ code: error.code, ...toldOf(error), paths: [file.path] }),
    () => error,
  );
}

export const errorOf = (failure: Failure): CodedError =>
  failure.paths.length > 0 ? new FileError(failure) : new CodedError(failure.code, failure);

export function checksumError(path: string, expected: string, actual: string): FileError {
  const advice = 'Check that the checksum is for this file and this version of it.';
  const message = `${path} has the checksum ${actual}, not ${expected}. ${advice}`;
  return new FileError({ code: 'checksum', message, paths: [path] });
}
