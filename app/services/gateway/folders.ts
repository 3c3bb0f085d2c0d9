import type { FolderEntry } from '../../api/gateway.ts';
import { firstIndexWhere, type Run } from '../../base/runs.ts';
import type { Layout } from '../../catalog/layout.ts';
import type { ManifestFile } from '../../catalog/manifest.ts';

export interface Entry extends FolderEntry {
  file?: ManifestFile;
}

/** Not `Layout.select`, which finds the file where a bucket has both a file and a folder of one name. */
export function filesUnder({ files }: Layout, folder: string): Run {
  if (folder === '') return [0, files.length];
  const from = (text: string) => firstIndexWhere(files.length, (at) => (files[at]?.path ?? '') >= text);
  // "0" is the character after "/".
  return [from(`${folder}/`), from(`${folder}0`)];
}

/** What lies directly in a folder of a version, in the order of the paths. */
export function* entriesOf(layout: Layout, folder: string): Generator<Entry> {
  const skipped = folder === '' ? 0 : folder.length + 1;
  let open: Entry | undefined;
  for (const file of layout.files.slice(...filesUnder(layout, folder))) {
    const slash = file.path.indexOf('/', skipped);
    const isFolder = slash >= 0;
    const name = file.path.slice(skipped, isFolder ? slash : undefined);
    if (!open?.isFolder || open.name !== name) {
      if (open) yield open;
      open = { name, isFolder, bytes: 0, files: 0, file: isFolder ? undefined : file };
    }
    open.bytes += file.size;
    open.files++;
  }
  if (open) yield open;
}

/** For the window's browser, which shows folders first. */
export function pageOfEntries({ layout, path }: { layout: Layout; path: string }, offset: number, limit: number) {
  const entries = [...entriesOf(layout, path)].sort((a, b) => +b.isFolder - +a.isFolder);
  return {
    total: entries.length,
    entries: entries.slice(offset, offset + limit).map(({ file: _, ...entry }) => entry),
  };
}
