import type { DiskView } from '../../api/disks.ts';
import { formatSize } from '../../base/sizes.ts';
import { plural, table } from './text.ts';

/** Rounded down, so that nothing is called certain. */
const chance = (value: number) => `${Math.min(99.99, Math.floor(value * 10_000) / 100)}%`;

export const keepKeyAdvice = (key: string) =>
  `Recovery key: ${key}\nKeep it somewhere other than this machine. Whoever has it can open the disk, and nobody else can.`;

export function howToAttach({ attached, bytes }: DiskView): string {
  const commands = table(attached?.commands.map(({ label, command }) => [`  ${label}`, command]) ?? []);
  if (!attached || bytes % 512 === 0) return commands;
  const advice = `For a guest, resize it to ${512 * Math.ceil(bytes / 512)} bytes.`;
  return `${commands}\nQEMU cannot write the last sector of a disk whose size is not a multiple of 512. ${advice}`;
}

export function listOfDisks(disks: DiskView[]): string {
  if (disks.length === 0) return 'No private disks yet. Make one with "larder disk create NAME --size SIZE".';
  const rows = disks.map(({ name, bytes, writtenBytes, state, attached }) => {
    return [name, formatSize(bytes), formatSize(writtenBytes), state, attached?.socket ?? ''];
  });
  return table([['NAME', 'SIZE', 'WRITTEN', 'STATE', 'SOCKET'], ...rows]);
}

export function describeDisk(disk: DiskView): string {
  const { attached, damageFound } = disk;
  const facts = table([
    ['Name', disk.name],
    ['Size', `${formatSize(disk.bytes)}, of which ${formatSize(disk.writtenBytes)} is written`],
    ['On donors', formatSize(disk.storedBytes)],
    ['State', `${disk.state}. ${disk.health}`],
    ['Tolerance', `${plural(disk.tolerance, 'donor')}, for an availability of ${chance(disk.availability)}`],
    ...(damageFound > 0 ? [['Damage', `${plural(damageFound, 'share')} found altered or missing`]] : []),
    ['Caching', `${formatSize(disk.cacheBytes)} by ${disk.cachePolicy}, prefetch ${disk.prefetch}`],
    [
      'Served',
      attached ? `on ${attached.socket}, to ${plural(attached.clients, 'client')}` : 'no. See "larder disk serve"',
    ],
  ]);
  const donors = disk.donors.map(({ name, online, bytes, peerId }) => [
    name,
    online ? 'online' : 'away',
    formatSize(bytes),
    peerId,
  ]);
  return [facts, table([['DONOR', 'STATE', 'HOLDS', 'ID'], ...donors]), howToAttach(disk)].join('\n\n').trimEnd();
}
