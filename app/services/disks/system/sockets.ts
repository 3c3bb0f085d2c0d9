import type { DiskSockets } from '../ports.ts';

/** Most agents never serve a disk, so the code loads when one first does. */
export const systemSockets: DiskSockets = {
  placeIn: async (folder, name) => (await import('./private-socket.ts')).placeIn(folder, name),
  serve: async (options) => (await import('./nbd-server.ts')).NbdServer.listen(options),
};
