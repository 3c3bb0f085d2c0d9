import type { HistoryEntry } from './views.ts';

/** What follows the member's name, in the command and in the window. */
export function describeDeed({ action, version, from, to }: HistoryEntry, isAdded: boolean): string {
  if (action === 'renamed') return `renamed it from ${from} to ${to}`;
  if (action === 'added') return `${isAdded ? 'added it' : 'brought it in'}, as version ${version}`;
  if (action === 'new-version') return `made version ${version}`;
  return `${action} ${version ? `version ${version}` : 'it'}`;
}
