import { type IncomingMessage, request } from 'node:http';
import { type ErrorCode, LarderError, systemCode } from '../base/errors.ts';
import { AgentClient, type Transport } from './client.ts';
import { type Endpoint, readEndpoint } from './endpoint.ts';

/** A failure after the first byte of a body is told in this trailer, as URI-encoded JSON. */
export const ERROR_TRAILER = 'larder-error';

const ANSWER_DEADLINE_MS = 10_000;

const agentGone = (cause: unknown) =>
  new LarderError('no-agent', 'The agent stopped before it had answered. Run the command again.', { cause });

// node:http and not fetch, which would take longer to load than the rest of the CLI, and obeys proxy settings.
export function nodeTransport({ port, token }: Endpoint): Transport {
  const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json', te: 'trailers' };
  return (path, json, signal) =>
    new Promise((resolve, reject) => {
      request({ host: '127.0.0.1', port, path, method: 'POST', headers, signal, agent: false }, (response) =>
        resolve({ status: response.statusCode ?? 500, body: bodyOf(response, signal) }),
      )
        .on('error', (error) => reject(signal?.aborted ? error : agentGone(error)))
        .end(json);
    });
}

async function* bodyOf(response: IncomingMessage, signal?: AbortSignal): AsyncGenerator<Uint8Array> {
  try {
    yield* response;
  } catch (error) {
    throw signal?.aborted ? error : agentGone(error);
  }
  const failure = response.trailers[ERROR_TRAILER];
  if (failure === undefined) return;
  const { code, message }: { code: ErrorCode; message: string } = JSON.parse(decodeURIComponent(failure));
  throw new LarderError(code, message);
}

export interface RunningAgent {
  client: AgentClient;
  endpoint: Endpoint;
}

/** The agent that runs in `home`, if one answers. */
export async function findAgent(home: string): Promise<RunningAgent | undefined> {
  const endpoint = readEndpoint(home);
  if (endpoint === undefined || !isRunning(endpoint.pid)) return undefined;
  const client = new AgentClient(nodeTransport(endpoint));
  try {
    await client.call('status', {}, AbortSignal.timeout(ANSWER_DEADLINE_MS));
    return { client, endpoint };
  } catch {
    return undefined;
  }
}

export function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    // Another user's process, such as a shared server's agent.
    return systemCode(error) === 'EPERM';
  }
}
