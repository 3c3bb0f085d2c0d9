import { join } from 'node:path';
import { LarderError } from '../../base/errors.ts';
import { isWithin } from '../../base/files.ts';
import type { Files } from '../../base/machine.ts';
import { pathFault } from '../urls.ts';
import { bagPath, fetchLine } from './lines.ts';
import { BAD_CHECKSUM, checksumIn, type Row, strongest } from './row.ts';
import { textOf } from './text.ts';

const MANIFESTS = ['md5', 'sha1', 'sha256', 'sha512'].map((algorithm) => `manifest-${algorithm}.txt`);

export const isInBag = (disk: Files, fileName: string, folder: string): boolean =>
  [...MANIFESTS, 'bagit.txt', 'bag-info.txt', 'fetch.txt'].includes(fileName) &&
  disk.existsSync(join(folder, 'bagit.txt'));

function linesOf(disk: Files, folder: string, name: string) {
  if (!disk.existsSync(join(folder, name))) return [];
  return textOf(disk.readFileSync(join(folder, name)), name)
    .split('\n')
    .map((line, index) => ({ place: `Line ${index + 1} of ${name}`, line: line.trim() }))
    .filter(({ line }) => line !== '');
}

/**
 * A bag's payload: what fetch.txt names comes from there, and the rest from under the base or from the bag's folder.
 * `addressOf` gives the address of a path on this machine.
 */
export function rowsOfBag(disk: Files, folder: string, hasBase: boolean, addressOf: (path: string) => string): Row[] {
  const manifests = MANIFESTS.filter((name) => disk.existsSync(join(folder, name)));
  if (manifests.length === 0)
    throw new LarderError('bad-list', `The bag ${folder} has no manifest. Get the whole bag again.`);
  const [rows, faults] = [new Map<string, Row>(), [] as Row[]];
  for (const { place, line } of manifests.flatMap((name) => linesOf(disk, folder, name))) {
    const [, hash = '', written = ''] = /^(\S+)\s+\*?(?:\.\/)?(.+)$/.exec(line) ?? [];
    const [name, checksum] = [bagPath(written), checksumIn(hash)];
    if (checksum === undefined) faults.push({ place, fault: BAD_CHECKSUM });
    else rows.set(name, { place, name, checksum: strongest([rows.get(name)?.checksum, checksum]) });
  }
  for (const { place, line } of linesOf(disk, folder, 'fetch.txt')) {
    const fetched = fetchLine(line);
    const row = rows.get(fetched?.name ?? '');
    if (row) Object.assign(row, fetched, { place });
    else
      faults.push({
        place,
        fault: fetched ? 'names a file that is in no manifest' : 'is not an address, a size and a path under data/',
      });
  }
  const payload = join(disk.realpathSync(folder), 'data');
  for (const [name, row] of rows) {
    if (row.urls || hasBase || pathFault(name)) continue;
    const path = join(folder, name);
    if (disk.existsSync(path) && isWithin(payload, disk.realpathSync(path))) row.urls = [addressOf(path)];
    else row.fault = 'names a file that is neither in the bag nor in fetch.txt';
  }
  return [...rows.values(), ...faults];
}
