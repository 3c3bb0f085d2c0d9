import type { CommandTemplate } from '../api/sources.ts';

const ANONYMOUS_URL = 'ftp://{host}{encodedPath}';
const copy = (url: string) => ['globus-url-copy', '-off', '{offset}', '-len', '{length}', url, '-'];

/** Globus's client cannot tell a file's size, so another program does. */
export const GRIDFTP = {
  withCertificate: { read: copy('{url}'), stat: ['gfal-stat', '{url}'], list: ['globus-url-copy', '-list', '{url}'] },
  anonymous: {
    read: copy(ANONYMOUS_URL),
    stat: ['curl', '--silent', '--show-error', '--globoff', '--head', 'ftp://{host}/{encodedPath}'],
    list: ['globus-url-copy', '-list', ANONYMOUS_URL],
    anonymous: true,
  },
} satisfies Record<string, Partial<CommandTemplate>>;
