import { hostnameOf, matchesHost, portOf } from './hosts.ts';
import type { SourceSettings } from './settings.ts';

export function proxyFor(url: URL, { values, env }: Pick<SourceSettings, 'values' | 'env'>): string | undefined {
  const fromEnv = (name: string) => env[name] || env[name.toUpperCase()];
  const proxy = values.proxy ?? (fromEnv(`${url.protocol.slice(0, -1)}_proxy`) || fromEnv('all_proxy'));
  const [host, port] = [hostnameOf(url), portOf(url)];
  if (!proxy || host === 'localhost' || matchesHost('127.0.0.0/8', host, port) || host === '::1') return undefined;
  const isExempt = (values.noProxy ?? fromEnv('no_proxy') ?? '')
    .split(/[\s,]+/)
    .map((entry) => entry.replace(/^\*?\./, ''))
    .some((entry) => entry === '*' || matchesHost(entry, host, port) || matchesHost(`*.${entry}`, host, port));
  if (isExempt) return undefined;
  return proxy.includes('://') ? proxy : `http://${proxy}`;
}
