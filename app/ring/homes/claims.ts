import { Changes, untilAborted } from '../../../p2p/async.ts';
import type { Rpc } from '../../../p2p/wire/rpc.ts';
import { claim, propose } from './protocol.ts';

interface Claim {
  /** Whether one of the claimants is asking the archive. */
  isResolving: boolean;
  manifest?: string;
  claimants: number;
  changes: Changes;
}

/** Merges concurrent requests for a new source: one member asks the archive, and the rest take what it found. */
export function serveClaims(rpc: Rpc): void {
  const claims = new Map<string, Claim>();

  rpc.serveFeed(claim, async function* ({ dataset }, { signal }) {
    const open = claims.get(dataset) ?? { isResolving: false, claimants: 0, changes: new Changes() };
    claims.set(dataset, open);
    open.claimants++;
    let isResolver = false;
    try {
      while (open.isResolving && open.manifest === undefined) await open.changes.next(signal);
      isResolver = open.manifest === undefined;
      open.isResolving = true;
      yield open.manifest ?? null;
      await untilAborted(signal);
    } finally {
      if (isResolver) open.isResolving = false;
      if (--open.claimants === 0) claims.delete(dataset);
      open.changes.notify();
    }
  });

  rpc.serve(propose, ({ dataset, manifest }) => {
    const open = claims.get(dataset);
    if (open) open.manifest = manifest;
    open?.changes.notify();
    return null;
  });
}
