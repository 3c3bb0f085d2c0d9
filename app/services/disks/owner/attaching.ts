import { hash } from 'node:crypto';
import { mkdir, mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { DiskView } from '../../../api/disks.ts';
import type { NbdServer } from '../system/nbd-server.ts';
import { fitsSocket } from '../system/private-socket.ts';

const quoted = (word: string) => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`);

/** The same for a disk each time, where the home's path is short enough for a socket. */
export async function defaultSocket(folder: string, name: string): Promise<string> {
  const stem = /^[\w-]{1,24}$/.test(name) ? name : hash('sha256', name).slice(0, 12);
  const path = join(folder, `${stem}.sock`);
  if (!fitsSocket(path)) return join(await mkdtemp(join(tmpdir(), 'larder-')), `${stem}.sock`);
  await mkdir(folder, { recursive: true, mode: 0o700 });
  return path;
}

export function describeAttachment({ path, clients }: NbdServer): NonNullable<DiskView['attached']> {
  const uri = `nbd+unix:///?socket=${encodeURIComponent(path).replaceAll('%2F', '/')}`;
  const commands = [
    { label: 'QEMU', command: `qemu-system-x86_64 -drive ${quoted(`file=${uri},format=raw,if=virtio,discard=unmap`)}` },
    { label: 'Linux', command: `sudo modprobe nbd && sudo nbd-client -unix ${quoted(path)} /dev/nbd0` },
    { label: 'Check', command: `nbdinfo ${quoted(uri)}` },
  ];
  return { socket: path, uri, clients, commands };
}
