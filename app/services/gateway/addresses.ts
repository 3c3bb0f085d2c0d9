// An address is /data/KEY/NAME[@VERSION]/path/inside.

export const MOUNT = 'data';
export const METRICS_MOUNT = 'metrics';

export interface Address {
  key: string;
  /** `NAME` or `NAME@VERSION`; empty for the folder of all datasets. */
  dataset: string;
  path: string;
  endsInSlash: boolean;
  /** As the client spelt it. Readers keep only the links that begin with what they asked for. */
  asWritten: string;
}

/** Also escapes what would end a link for a reader that scrapes pages, or a word for a shell. */
export const encodeName = (name: string): string =>
  encodeURIComponent(name.toWellFormed()).replace(
    /[!'()*]/g,
    (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`,
  );

export const encodePath = (path: string): string => path.split('/').map(encodeName).join('/');

export function parseAddress(target: string): Address {
  const [asWritten = ''] = target.split('?');
  // rclone puts ./ before a name with a colon.
  const isName = (part: string) => part !== '' && part !== '.';
  const [, key = '', dataset = '', ...parts] = asWritten.split('/').filter(isName).map(decoded);
  return { key, dataset, path: parts.join('/'), endsInSlash: asWritten.endsWith('/'), asWritten };
}

/** Some readers join a name on as it is, stray `%` included. */
function decoded(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}
