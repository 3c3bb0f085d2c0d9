import { existsSync, readdirSync, readFileSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { LarderError } from '../../base/errors.ts';
import { isWithin } from '../../base/files.ts';
import { pathFault } from '../urls.ts';
import { bagPath, fetchLine } from './lines.ts';
import { BAD_CHECKSUM, checksumIn, type Row, strongest } from './row.ts';
import { textOf } from './text.ts';

const MANIFEST = /^manifest-(?:md5|sha1|sha256|sha512)\.txt$/;

export const isInBag = (fileName: string, folder: string): boolean =>
  (MANIFEST.test(fileName) || ['bagit.txt', 'bag-info.txt', 'fetch.txt'].includes(fileName)) &&
  existsSync(join(folder, 'bagit.txt'));

function linesOf(folder: string, name: string) {
  if (!existsSync(join(folder, name))) return [];
  return textOf(readFileSync(join(folder, name)), name)
    .split('\n')
    .map((line, index) => ({ place: `Line ${index + 1} of ${name}`, line: line.trim() }))
    .filter(({ line }) => line !== '');
}

/**
 * A bag's payload: what fetch.txt names comes from there, and the rest from under the base or from the bag's folder.
 * `addressOf` gives the address of a path on this machine.
 */
export function rowsOfBag(folder: string, hasBase: boolean, addressOf: (path: string) => string): Row[] {
  const manifests = readdirSync(folder).filter((name) => MANIFEST.test(name));
  if (manifests.length === 0)
    throw new LarderError('bad-list', `The bag ${folder} has no manifest. Get the whole bag again.`);
  const [rows, faults] = [new Map<string, Row>(), [] as Row[]];
  for (const { place, line } of manifests.flatMap((name) => linesOf(folder, name))) {
    const [, hash = '', written = ''] = /^(\S+)\s+\*?(?:\.\/)?(.+)$/.exec(line) ?? [];
    const [name, checksum] = [bagPath(written), checksumIn(hash)];
    if (checksum === undefined) faults.push({ place, fault: BAD_CHECKSUM });
    else rows.set(name, { place, name, checksum: strongest([rows.get(name)?.checksum, checksum]) });
  }
  for (const { place, line } of linesOf(folder, 'fetch.txt')) {
    const fetched = fetchLine(line);
    const row = rows.get(fetched?.name ?? '');
    if (row) Object.assign(row, fetched, { place });
    else
      faults.push({
        place,
        fault: fetched ? 'names a file that is in no manifest' : 'is not an address, a size and a path under data/',
      });
  }
  const payload = join(realpathSync(folder), 'data');
  for (const [name, row] of rows) {
    if (row.urls || hasBase || pathFault(name)) continue;
    const path = join(folder, name);
    if (existsSync(path) && isWithin(payload, realpathSync(path))) row.urls = [addressOf(path)];
    else row.fault = 'names a file that is neither in the bag nor in fetch.txt';
  }
  return [...rows.values(), ...faults];
}
