import { createHmac } from 'node:crypto';
import type { SourceSettings } from '../../settings.ts';

const SYSTEM_KNOWN_HOSTS = '/etc/ssh/ssh_known_hosts';

/** OpenSSH's lists of patterns: `*`, `?`, and `!` for exceptions. */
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

/** What the user's `~/.ssh/config` says of a host. As in OpenSSH, the first value wins. */
export function hostConfig(alias: string, settings: SourceSettings): HostConfig {
  const config: HostConfig = { identityFiles: [] };
  let applies = true;
  for (const line of settings.fileText(settings.userFile('.ssh', 'config')).split('\n')) {
    const [, word = '', value = ''] = /^\s*(\w+)[\s=]+"?(.*?)"?\s*$/.exec(line) ?? [];
    const key = word.toLowerCase();
    if (key === 'host' || key === 'match') applies = key === 'host' && matches(value.split(/\s+/), alias);
    else if (!applies) continue;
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
