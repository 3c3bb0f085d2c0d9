import { Changes } from '../../../p2p/async.ts';
import type { Clock } from '../../../p2p/ports.ts';
import type { LeasedPath } from '../../api/gateway.ts';
import { newTransfer } from '../../api/new-transfer.ts';
import type { Transfer } from '../../api/views.ts';
import { isSource } from '../../archives/is-source.ts';
import type { Finder } from '../../catalog/finder.ts';
import { versionOf } from '../../catalog/ids.ts';
import { parseRef } from '../../catalog/names.ts';
import type { Opened } from '../../reading/opening/opened.ts';
import type { Progress } from '../../reading/progress.ts';
import type { Leases } from './leases.ts';

type Work = (progress: Progress) => Promise<{ opened: Opened; path: string }>;

interface Parts {
  clock: Pick<Clock, 'now'>;
  archives: { admit(source: string): string };
  finder: Pick<Finder, 'lookUp'>;
  leases: Pick<Leases, 'take' | 'end'>;
  openOrRegister(ref: string, progress: Progress): Promise<Opened>;
  /** Keeps `transfer` true to the work, and never throws. */
  runAsTransfer(transfer: Transfer, work: Work, signal: AbortSignal, report: () => void): Promise<unknown>;
}

/** `larder path`: takes and ends leases by REF. */
export class Paths {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  async *lease(ref: string, seconds: number, signal: AbortSignal): AsyncGenerator<Transfer & { lease?: LeasedPath }> {
    const { clock, archives, leases, openOrRegister, runAsTransfer } = this.#parts;
    const transfer = newTransfer(isSource(ref) ? archives.admit(ref) : ref, clock.now());
    const changes = new Changes();
    let lease: LeasedPath | undefined;
    const work: Work = async (progress) => {
      const opened = await openOrRegister(ref, progress);
      lease = await leases.take(opened, seconds, progress);
      return { opened, path: lease.path };
    };
    const ended = runAsTransfer(transfer, work, signal, () => changes.notify()).then(() => true);
    while (!(await Promise.race([ended, changes.next()]))) yield transfer;
    yield { ...transfer, lease };
  }

  async release(ref: string): Promise<LeasedPath[]> {
    const { finder, leases } = this.#parts;
    // By name too, as a lease outlives its dataset's removal from the catalog.
    const { name, version = '', path } = isSource(ref) ? { name: undefined, path: '' } : parseRef(ref);
    const dataset = finder.lookUp(ref)?.version.dataset;
    return leases.end(
      (lease) =>
        (lease.name === name || lease.dataset === dataset) &&
        lease.version.startsWith(versionOf(version)) &&
        (path === '' || `${lease.inside}/`.startsWith(`${path}/`)),
    );
  }
}
