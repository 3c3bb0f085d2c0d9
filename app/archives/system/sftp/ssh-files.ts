import { createHmac } from 'node:crypto';
import { LineType, parse } from 'ssh-config';
import type { SourceSettings } from '../../settings.ts';

const SYSTEM_KNOWN_HOSTS = '/etc/ssh/ssh_known_hosts';

/** OpenSSH's lists of patterns: `*`, `?`, and `!` for exceptions. In `ssh-config`'s own, `node?` fits `node`. */
function matches(patterns: string[], name: string): boolean {
  const fits = (pattern: string) => {
    const source = pattern
      .replace(/[^\w*?]/g, '\\$&')
      .replaceAll('*', '.*')
      .replaceAll('?', '.');
    return new RegExp(`^${source}$`, 'i').test(name);
  };
  const isExcepted = patterns.some((pattern) => pattern.startsWith('!') && fits(pattern.slice(1)));
  return !isExcepted && patterns.some(fits);
}

export interface HostConfig {
  hostname?: string;
  user?: string;
  port?: string;
  identityFiles: string[];
}

/** Line by line, since the library refuses some that OpenSSH takes, and one of those must not cost the whole file. */
function directiveIn(line: string): { key: string; values: string[] } | undefined {
  try {
    // To OpenSSH only a `#` that begins a word begins a comment. The library ends a value at any.
    const [parsed] = parse(line.replace(/(?<=[^\s#])#+/g, (marks) => '\0'.repeat(marks.length)));
    if (parsed?.type !== LineType.DIRECTIVE) return undefined;
    const { param, value } = parsed;
    const values = typeof value === 'string' ? [value] : value.map(({ val }) => val);
    return { key: param.toLowerCase(), values: values.map((each) => each.replaceAll('\0', '#')) };
  } catch {
    // What follows a section's unreadable heading is not part of the section before.
    return /^\s*(?:host|match)\b/i.test(line) ? { key: 'match', values: [] } : undefined;
  }
}

/**
 * What the user's `~/.ssh/config` says of a host. As in OpenSSH, the first value wins. The library's `compute` is
 * not used, because it starts programs: those of `Match exec`, and `nslookup` for `CanonicalDomains`.
 */
export function hostConfig(alias: string, settings: SourceSettings): HostConfig {
  const config: HostConfig = { identityFiles: [] };
  let applies = true;
  for (const line of settings.fileText(settings.userFile('.ssh', 'config')).split('\n')) {
    const { key, values = [] } = directiveIn(line) ?? {};
    const [value] = values;
    if (key === 'host' || key === 'match') applies = key === 'host' && matches(values, alias);
    else if (!applies || !value) continue;
    else if (key === 'identityfile') config.identityFiles.push(value.replace(/^(?:~|%d)/, () => settings.userFile()));
    else if (key === 'hostname' || key === 'user' || key === 'port') config[key] ??= value.replace('%h', alias);
  }
  return config;
}

export interface HostKey {
  type: string;
  base64: string;
}

/** The keys by which the user's own `ssh` knows a server. */
export function knownKeys(host: string, port: number, settings: SourceSettings): HostKey[] {
  const name = port === 22 ? host : `[${host}]:${port}`;
  const files = [settings.values.knownHostsFile ?? settings.userFile('.ssh', 'known_hosts'), SYSTEM_KNOWN_HOSTS];
  const lines = files.flatMap((file) => settings.fileText(file).split('\n')).map((line) => line.trim().split(/\s+/));
  const revoked = lines.filter(([marker]) => marker === '@revoked').map((fields) => fields[3]);
  return lines.flatMap(([names = '', type, base64]) => {
    if (/^[#@]/.test(names) || !type || !base64 || revoked.includes(base64)) return [];
    const [, salt, hash] = /^\|1\|(.+)\|(.+)$/.exec(names) ?? [];
    const isMatch = salt
      ? createHmac('sha1', Buffer.from(salt, 'base64')).update(name).digest('base64') === hash
      : matches(names.split(','), name);
    return isMatch ? [{ type, base64 }] : [];
  });
}
