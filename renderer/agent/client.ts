import { AgentClient } from '../../app/api/client.ts';
import { LarderError } from '../../app/base/errors.ts';

const TOKEN_KEY = 'larder.token';

/** A browser is given the token in the address. It is moved out of sight and kept for this tab only. */
function takeToken(): void {
  const token = /^#token=(.+)$/.exec(location.hash)?.[1];
  if (token === undefined) return;
  sessionStorage.setItem(TOKEN_KEY, token);
  history.replaceState(null, '', '#/datasets');
}
takeToken();
addEventListener('hashchange', takeToken);

const unreachable = (cause: unknown) =>
  new LarderError('no-agent', 'The agent does not answer. If it has been stopped, run "larder gui".', { cause });

// Safari cannot iterate a stream by itself.
async function* piecesOf(response: Response): AsyncGenerator<Uint8Array> {
  const reader = response.body?.getReader();
  while (reader) {
    const piece = await reader.read().catch((error) => Promise.reject(unreachable(error)));
    if (piece.done) return;
    yield piece.value;
  }
}

export const agent = new AgentClient(async (path, body, signal) => {
  const headers = { authorization: `Bearer ${sessionStorage.getItem(TOKEN_KEY)}`, 'content-type': 'application/json' };
  const response = await fetch(path, { method: 'POST', headers, body, signal }).catch((error) =>
    Promise.reject(unreachable(error)),
  );
  return { status: response.status, body: piecesOf(response) };
});
