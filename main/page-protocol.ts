import { readFile } from 'node:fs/promises';
import { extname, join, sep } from 'node:path';
import { protocol } from 'electron';
import { nodeTransport } from '../app/api/node-transport.ts';
import { messageOf } from '../app/base/errors.ts';
import type { AgentSupervisor } from './agent-supervisor.ts';
import { pageFolder } from './paths.ts';

const SCHEME = 'larder-page';
export const PAGE_ORIGIN = `${SCHEME}://window`;

const CONTENT_SECURITY_POLICY =
  "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; font-src 'self'; connect-src 'self'; " +
  "base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

const CONTENT_TYPES: Record<string, string> = {
  '.html': 'text/html; charset=utf-8',
  '.js': 'text/javascript',
  '.css': 'text/css',
  '.svg': 'image/svg+xml',
  '.woff2': 'font/woff2',
};

/** Must be called before the app is ready. */
export function declarePageScheme(): void {
  protocol.registerSchemesAsPrivileged([
    { scheme: SCHEME, privileges: { standard: true, secure: true, supportFetchAPI: true } },
  ]);
}

/**
 * The window gets its page from the app's own files and reaches the agent through here. So the token never enters
 * the page, and the window outlives the agent and can say why it is down.
 */
export function servePage(supervisor: AgentSupervisor): void {
  protocol.handle(SCHEME, (request) => {
    const { pathname } = new URL(request.url);
    return request.method === 'POST' ? askAgent(supervisor, pathname, request) : pageFile(pathname);
  });
}

async function pageFile(pathname: string): Promise<Response> {
  const file = join(pageFolder, pathname === '/' ? 'index.html' : pathname);
  const type = CONTENT_TYPES[extname(file)];
  const body = type && file.startsWith(pageFolder + sep) && (await readFile(file).catch(() => undefined));
  if (!body) return new Response(null, { status: 404 });
  return new Response(body, { headers: { 'content-type': type, 'content-security-policy': CONTENT_SECURITY_POLICY } });
}

async function askAgent({ agent, failure }: AgentSupervisor, path: string, request: Request): Promise<Response> {
  if (failure) return refusal('internal', `The agent cannot start. ${failure}`);
  if (agent === undefined) return refusal('no-agent', 'Larder is starting.');
  const hangUp = new AbortController();
  try {
    const { status, body } = await nodeTransport(agent.endpoint)(path, await request.text(), hangUp.signal);
    const pieces = body[Symbol.asyncIterator]();
    const stream = new ReadableStream<Uint8Array>({
      async pull(controller) {
        const piece = await pieces.next().catch(() => undefined);
        if (hangUp.signal.aborted) return;
        if (piece === undefined || piece.done) controller.close();
        else controller.enqueue(piece.value);
      },
      cancel: () => hangUp.abort(),
    });
    return new Response(stream, { status });
  } catch (error) {
    return refusal('no-agent', messageOf(error));
  }
}

const refusal = (code: string, message: string) => Response.json({ error: { code, message } }, { status: 503 });
