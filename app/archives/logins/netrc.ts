export interface NetrcEntry {
  host: string;
  user?: string;
  secret?: string;
}

const KEYWORD = /^(?:machine|login|user|password|account|macdef)$/i;
const TOKEN = /"((?:\\.|[^"\\])*)"(?=\s|$)|((?:\\.|\S)+)/g;

/** The `default` entry is left out: a password goes only to a host that it names. */
export function parseNetrc(text: string): NetrcEntry[] {
  const entries: NetrcEntry[] = [];
  let entry: NetrcEntry | undefined;
  let keyword: string | undefined;
  let isInMacro = false;
  for (const line of text.split(/\r\n?|\n/)) {
    isInMacro &&= line.trim() !== '';
    for (const [raw, inQuotes, bare = ''] of isInMacro ? [] : line.matchAll(TOKEN)) {
      const token = (inQuotes ?? bare).replace(/\\(.)/g, '$1');
      if (keyword === undefined) {
        if (raw.startsWith('#')) break;
        if (token.toLowerCase() === 'default') entry = undefined;
        // A stray word, such as the rest of an unquoted password, must not swallow the next keyword.
        else if (KEYWORD.test(token)) keyword = token.toLowerCase();
        continue;
      }
      if (keyword === 'machine') {
        entry = { host: token.toLowerCase() };
        entries.push(entry);
      } else if (entry && (keyword === 'login' || keyword === 'user')) entry.user = token;
      else if (entry && keyword === 'password') entry.secret = token;
      isInMacro = keyword === 'macdef';
      keyword = undefined;
    }
  }
  return entries;
}
