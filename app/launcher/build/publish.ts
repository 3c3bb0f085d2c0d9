import { mkdir, readdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';

async function filesIn(folder: string): Promise<string[]> {
  const entries = await readdir(folder, { recursive: true, withFileTypes: true });
  return entries
    .filter((each) => each.isFile())
    .map(({ parentPath, name }) => relative(folder, join(parentPath, name)));
}

/** Makes `target` like `built`, a whole file at a time and `entries` last, so that commands work all the while. */
export async function publish(built: string, target: string, entries: string[]): Promise<void> {
  const files = new Set((await filesIn(built)).sort((a, b) => +entries.includes(a) - +entries.includes(b)));
  for (const file of files) {
    const [content, path] = [await readFile(join(built, file)), join(target, file)];
    if ((await readFile(path).catch(() => undefined))?.equals(content)) continue;
    await mkdir(dirname(path), { recursive: true });
    await writeFile(`${path}.new`, content);
    await rename(`${path}.new`, path);
  }
  for (const file of await filesIn(target)) if (!files.has(file)) await rm(join(target, file), { force: true });
}
