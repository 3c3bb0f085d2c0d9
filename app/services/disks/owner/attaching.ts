import { hash } from 'node:crypto';
import type { DiskView } from '../../../api/disks.ts';
import type { DiskServer, DiskSockets } from '../ports.ts';

const quoted = (word: string) => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`);

/** The same for a disk each time, where the home's path is short enough for a socket. */
export function defaultSocket(sockets: DiskSockets, folder: string, name: string): Promise<string> {
  const stem = /^[\w-]{1,24}$/.test(name) ? name : hash('sha256', name).slice(0, 12);
  return sockets.placeIn(folder, `${stem}.sock`);
}

export function describeAttachment({ path, clients }: DiskServer): NonNullable<DiskView['attached']> {
  const uri = `nbd+unix:///?socket=${encodeURIComponent(path).replaceAll('%2F', '/')}`;
  const commands = [
    { label: 'QEMU', command: `qemu-system-x86_64 -drive ${quoted(`file=${uri},format=raw,if=virtio,discard=unmap`)}` },
    { label: 'Linux', command: `sudo modprobe nbd && sudo nbd-client -unix ${quoted(path)} /dev/nbd0` },
    { label: 'Check', command: `nbdinfo ${quoted(uri)}` },
  ];
  return { socket: path, uri, clients, commands };
}
