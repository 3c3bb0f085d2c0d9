import { access, constants, readFile, statfs } from 'node:fs/promises';
import { ignore } from '../../../../../p2p/async.ts';
import { LarderError, messageOf, systemCode } from '../../../../base/errors.ts';
import type { Mounted, Mounter, Served } from '../ports.ts';
import type { Command } from '../webdav-commands.ts';
import { runAtDeath, runCommand } from './commands.ts';

const DEVICE = '/dev/fuse';
const OPTIONS = 'ro,nosuid,nodev,fsname=larder,subtype=larder';

/** Lazy, so that a program with a file open reads on, and a shell that stands in the folder holds nothing up. */
const unmounting = (path: string): Command => ['fusermount3', '-u', '-z', '--', path];

async function obstacle(): Promise<string | undefined> {
  if (!(await runCommand(['fusermount3', '--version']).catch(ignore)))
    return 'The program fusermount3 is missing. Install the package fuse3.';
  const denial = await access(DEVICE, constants.R_OK | constants.W_OK).catch(systemCode);
  if (denial === 'ENOENT')
    return `There is no ${DEVICE}. An administrator can run "modprobe fuse", or start a container with "--device ${DEVICE}".`;
  if (denial) return `This user may not open ${DEVICE}. Ask an administrator to allow that.`;
  if (process.getuid?.() !== 0 && /^NoNewPrivs:\s*1/m.test(await readFile('/proc/self/status', 'utf8')))
    return 'The agent runs with NoNewPrivileges, under which fusermount3 cannot mount. Start it without that setting.';
  return undefined;
}

async function isListed(path: string): Promise<boolean> {
  const escaped = path.replace(/[ \t\n\\]/g, (mark) => `\\${mark.charCodeAt(0).toString(8).padStart(3, '0')}`);
  return (await readFile('/proc/self/mounts', 'utf8')).includes(` ${escaped} fuse.larder `);
}

async function sweep(path: string): Promise<void> {
  if ((await statfs(path).catch(systemCode)) === 'ENOTCONN' && (await isListed(path)))
    await runCommand(unmounting(path)).catch(ignore);
}

async function mount(path: string, served: Served): Promise<Mounted> {
  // Loaded only by an agent that mounts.
  const [{ receiveDescriptor }, { serveFuse }] = await Promise.all([
    import('./descriptors.ts'),
    import('./fuse-server.ts'),
  ]);
  const device = await receiveDescriptor((socket) =>
    runCommand(['fusermount3', '-o', OPTIONS, '--', path], { descriptor: socket, env: { _FUSE_COMMFD: '3' } }),
  );
  // fusermount3's own auto_unmount works only for root in the versions that most systems have (libfuse#586).
  const callOff = runAtDeath(unmounting(path));
  const { ready, ended } = serveFuse(device, served);
  let hasEnded = false;
  void ended.catch(served.onFailure).then(async () => {
    hasEnded = true;
    await sweep(path);
    callOff();
  });
  await ready;
  const isThere = async () => !hasEnded && (await isListed(path));
  async function unmount(): Promise<void> {
    if (await isThere()) {
      await runCommand(unmounting(path)).catch((error) => {
        throw new LarderError('refused', `Cannot unmount ${path}. ${messageOf(error)}`);
      });
    }
    callOff();
  }
  return { isThere, unmount };
}

export const fuseMounter = (usualPath: string): Mounter => ({
  ...{ route: 'fuse', usesDrive: false, limits: [], usualPath },
  ...{ obstacle, sweep, mount },
});
