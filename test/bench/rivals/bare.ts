import { join } from 'node:path';
import { scratchFolder } from '../../support/scratch.ts';
import { freePort, makeCertificate } from '../../support/servers.ts';
import { isChosen } from '../harness/options.ts';
import { mustRun } from '../harness/race.ts';
import { startDaemon } from './daemons.ts';

const NAME = 'Bare TLS and SHA-256 on Node';

/**
 * Not a rival but a bound: Node's TLS, a hash of each chunk and a file write, with no protocol, store or limits.
 * It shows how much of Larder's time is Larder's own. It copies one file of whole MiB.
 */
export async function bareCopy(defer, input) {
  if (input.isTree || !isChosen(NAME)) return undefined;
  const [{ certFile, keyFile }, port] = [makeCertificate(scratchFolder(defer)), await freePort()];
  const end = (role, ...paths) => [process.execPath, join(import.meta.dirname, 'bare-ends.mjs'), role, port, ...paths];
  const server = await startDaemon(defer, end('serve', input.path, certFile, keyFile), port);
  return {
    name: NAME,
    servedFrom: input.path,
    copy: (output) => mustRun(end('receive', output, certFile)),
    serving: () => [server.pid],
  };
}
