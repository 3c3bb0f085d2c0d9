import { readFile } from 'node:fs/promises';
import type { ServerResponse } from 'node:http';
import { extname, join } from 'node:path';
import { ignore } from '../../p2p/async.ts';

// The agent runs from the bundle, which lies beside the page.
const PAGE_FOLDER = join(import.meta.dirname, 'page');
const TYPES: Record<string, string> = {
  '.html': 'text/html; charset=utf-8',
  '.js': 'text/javascript',
  '.css': 'text/css',
  '.svg': 'image/svg+xml',
  '.woff2': 'font/woff2',
};
const HEADERS = {
  'content-security-policy': "default-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
};

/** Serves the window's files, so that a machine with no desktop has the same GUI in a browser. */
export async function servePage(path: string, response: ServerResponse): Promise<void> {
  const file = path === '/' ? 'index.html' : /^\/(assets\/\w[\w.-]*)$/.exec(path)?.[1];
  const type = TYPES[extname(file ?? '')];
  const body = file && type && (await readFile(join(PAGE_FOLDER, file)).catch(ignore));
  if (body) response.writeHead(200, { ...HEADERS, 'content-type': type }).end(body);
  else response.writeHead(404, HEADERS).end();
}
