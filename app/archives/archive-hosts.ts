import { hostnameOf, matchesHost, portOf } from './hosts.ts';

export const AWS_HOST = 's3.amazonaws.com';

/** The server that logins and choices about `url` are filed under. Each bucket at AWS counts as its own. */
export function archiveOf(url: URL): URL {
  if (url.protocol !== 's3:') return url;
  return URL.parse(url.searchParams.get('endpoint') ?? `https://${url.hostname}.${AWS_HOST}`) ?? url;
}

export function isAtArchive(pattern: string, url: URL): boolean {
  // A command's addresses need name no host.
  if (url.host === '') return pattern === url.protocol;
  const archive = archiveOf(url);
  const wanted = pattern === AWS_HOST && url.protocol === 's3:' ? `*.${AWS_HOST}` : pattern;
  return matchesHost(wanted, hostnameOf(archive), portOf(archive));
}
