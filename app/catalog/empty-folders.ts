import type { Layout } from './layout.ts';

/** The version's empty folders below `folder`, as paths from there. */
export function emptyFoldersUnder({ emptyFolders = [] }: Layout, folder: string): string[] {
  const prefix = folder && `${folder}/`;
  return emptyFolders.filter((path) => path.startsWith(prefix)).map((path) => path.slice(prefix.length));
}
