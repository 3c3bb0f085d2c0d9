import { once } from 'node:events';
import { chmod, lstat, mkdir, mkdtemp, stat, unlink } from 'node:fs/promises';
import { connect, type Server } from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { ignore } from '../../../../p2p/async.ts';
import { LarderError, messageOf, systemCode } from '../../../base/errors.ts';

const MAX_PATH_BYTES = process.platform === 'linux' ? 107 : 103;

const fitsSocket = (path: string) => Buffer.byteLength(path) <= MAX_PATH_BYTES;

export async function placeIn(folder: string, name: string): Promise<string> {
  const path = join(folder, name);
  if (!fitsSocket(path)) return join(await mkdtemp(join(tmpdir(), 'larder-')), name);
  await mkdir(folder, { recursive: true, mode: 0o700 });
  return path;
}

/** Listens on a Unix socket that no other user can open, not even for an instant. */
export async function listenPrivately(server: Server, path: string): Promise<void> {
  if (process.platform === 'win32') {
    throw new LarderError('usage', 'Serving a disk takes a Unix socket. On Windows, use import and export.');
  }
  if (!fitsSocket(path)) {
    throw new LarderError('usage', `A socket's path has at most ${MAX_PATH_BYTES} bytes. Choose a shorter one.`);
  }
  if (!(await stat(dirname(path)).catch(ignore))?.isDirectory()) {
    throw new LarderError('no-such-file', `There is no folder ${dirname(path)}. Create it, or choose another socket.`);
  }
  try {
    await clearStale(path);
    // The socket is bound before `listen` returns.
    const usualMask = process.umask(0o077);
    try {
      server.listen(path);
    } finally {
      process.umask(usualMask);
    }
    await once(server, 'listening');
    await chmod(path, 0o600);
  } catch (cause) {
    server.close();
    if (cause instanceof LarderError) throw cause;
    throw new LarderError('disk', `Cannot listen on ${path} (${messageOf(cause)}). Choose another path.`, { cause });
  }
}

/** An agent that was killed leaves its socket behind. */
async function clearStale(path: string): Promise<void> {
  const found = await lstat(path).catch(ignore);
  if (found === undefined) return;
  if (!found.isSocket()) throw new LarderError('disk', `${path} exists and is not a socket. Choose another path.`);
  const probe = connect(path);
  const refusal = await once(probe, 'connect').then(ignore, systemCode);
  probe.destroy();
  if (refusal !== 'ECONNREFUSED') throw new LarderError('disk', `${path} is in use. Choose another path.`);
  await unlink(path);
}
