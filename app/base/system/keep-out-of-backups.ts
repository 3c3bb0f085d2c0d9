import { execFile } from 'node:child_process';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';

const MARKERS: Record<string, string> = {
  // Heeded by tar, borg, restic and Déjà Dup. The signature is fixed by the Cache Directory Tagging Specification.
  'CACHEDIR.TAG': 'Signature: 8a477f597d28d172789f06886806bc55\n# This folder is a cache made by Larder.\n',
  '.metadata_never_index': '',
  '.trackerignore': '',
};

const run = (program: string, ...args: string[]) =>
  promisify(execFile)(program, args, { timeout: 30_000, windowsHide: true });

export async function keepOutOfBackups(folder: string): Promise<void> {
  await Promise.allSettled([
    ...Object.entries(MARKERS).map(([name, text]) => writeFile(join(folder, name), text)),
    process.platform === 'darwin' && run('tmutil', 'addexclusion', folder),
    process.platform === 'win32' && run('attrib', '+I', folder),
  ]);
}
