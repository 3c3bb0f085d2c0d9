import type { Transfer } from './views.ts';

/** As it is, a retrieval that its caller watches. The queue gives its own an id, a kind and a state. */
export const newTransfer = (label: string, createdAt: number): Transfer => ({
  id: '',
  kind: 'get',
  label,
  state: 'running',
  createdAt,
  totalBytes: null,
  doneBytes: 0,
  bytesPerSecond: 0,
  from: { local: 0, ring: 0, archive: 0 },
  notices: [],
});
