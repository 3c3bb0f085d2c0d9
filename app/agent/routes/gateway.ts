import { Changes } from '../../../p2p/async.ts';
import type { GatewayView, LeasedPath } from '../../api/gateway.ts';
import { newTransfer } from '../../api/new-transfer.ts';
import { isSource } from '../../archives/is-source.ts';
import { parseChecksum } from '../../base/checksum.ts';
import { LarderError } from '../../base/errors.ts';
import { versionOf } from '../../catalog/ids.ts';
import { parseRef } from '../../catalog/names.ts';
import type { Opened } from '../../reading/opening/opened.ts';
import { selectsOneFile } from '../../reading/opening/opened.ts';
import { type Progress, unwatched } from '../../reading/progress.ts';
import { encodeName, encodePath, MOUNT } from '../../services/gateway/addresses.ts';
import { encodeDelivery } from '../../services/gateway/delivery/parts.ts';
import { deliveryOf } from '../../services/gateway/delivery/read.ts';
import { entriesOf } from '../../services/gateway/folders.ts';
import { Gateway } from '../../services/gateway/gateway.ts';
import { Leases } from '../../services/gateway/leases.ts';
import { METRICS_TYPE, Metrics } from '../../services/gateway/metrics.ts';
import { outcomeOf } from '../../services/transfers/jobs.ts';
import { runJob } from '../../services/transfers/run.ts';
import type { Parts } from '../parts.ts';

export function serveGateway(parts: Parts): void {
  const { api, clock, status, settings, finder, opener, stager, archives, reader, queue } = parts;
  const gateway = new Gateway(parts);
  const leases = new Leases(parts.store, reader, parts.log);
  const metrics = new Metrics(reader, parts.chunks, {
    status,
    transfers: () => queue.list(),
    leasedBytes: () => leases.diskBytes,
    responses: gateway.responses,
  });
  const address = (mount: string, asGuest = false) =>
    `http://127.0.0.1:${settings.values.apiPort}/${mount}/${gateway.settings.keyOf(asGuest ? 'guest' : 'owner')}`;
  const view = (asGuest = false): GatewayView => ({
    url: `${address(MOUNT, asGuest)}/`,
    // The guests' key, so that a monitoring system holds none that reaches data that needed a login.
    metricsUrl: address('metrics', true),
    allowedOrigins: gateway.settings.allowedOrigins,
  });

  async function openOrRegister(ref: string, progress: Progress): Promise<Opened> {
    if (!isSource(ref)) return opener.require(ref);
    const source = archives.admit(ref);
    const found = await finder.find(source);
    return found ? opener.known(found) : stager.register({ what: source }, progress);
  }

  api.mount(
    MOUNT,
    (request, response, signal) => gateway.answer(request, response, signal),
    (origin) => gateway.settings.allowedOrigins.includes(origin),
  );
  api.mount('metrics', async (request, response) => {
    if (!api.hasToken(request) && !gateway.settings.roleOf(request.url?.split(/[/?]/)[2] ?? '')) {
      throw new LarderError('forbidden', 'The key in this address is wrong. Get the address from "larder gateway".');
    }
    response.writeHead(200, { 'content-type': METRICS_TYPE }).end(metrics.text());
  });
  api.serve('gateway', ({ asGuest }) => view(asGuest));
  api.serve('setGateway', (change) => {
    gateway.settings.change(change);
    return view();
  });
  api.serve('url', async ({ ref, asGuest }, signal) => {
    const opened = await openOrRegister(ref, unwatched(signal));
    const { layout, files, name } = opened;
    const [version, isFolder] = [versionOf(layout.manifest), !selectsOneFile(opened)];
    const inside = encodePath(isFolder ? opened.path && `${opened.path}/` : (layout.files[files[0]]?.path ?? ''));
    const named = `${address(MOUNT, asGuest)}/${encodeName(name)}`;
    return { url: `${named}@${version}/${inside}`, latestUrl: `${named}/${inside}`, name, version, isFolder };
  });
  api.serve('browse', async ({ ref, offset, limit }) => {
    const { layout, path } = await opener.require(ref);
    const entries = [...entriesOf(layout, path)].sort((a, b) => +b.isFolder - +a.isFolder);
    return {
      total: entries.length,
      entries: entries.slice(offset, offset + limit).map(({ file: _, ...entry }) => entry),
    };
  });
  api.serveBytes('delivery', async function* ({ ref, checksum }, signal) {
    const opened = await opener.require(ref);
    const given = checksum === undefined ? undefined : parseChecksum(checksum);
    yield* encodeDelivery(deliveryOf(reader, opened, { signal, keepsCopy: true }, given));
  });

  api.serve('leases', () => leases.list());
  api.serve('endLeases', async ({ ref }) => {
    // By name too, as a lease outlives its dataset's removal from the catalog.
    const { name, version = '', path } = isSource(ref) ? { name: undefined, path: '' } : parseRef(ref);
    const dataset = finder.lookUp(ref)?.version.dataset;
    return leases.end(
      (lease) =>
        (lease.name === name || lease.dataset === dataset) &&
        lease.version.startsWith(versionOf(version)) &&
        (path === '' || `${lease.inside}/`.startsWith(`${path}/`)),
    );
  });
  api.serveFeed('leasePath', async function* ({ ref, seconds }, signal) {
    const transfer = newTransfer(isSource(ref) ? archives.admit(ref) : ref, clock.now());
    const changes = new Changes();
    let lease: LeasedPath | undefined;
    const job = async (progress: Progress) => {
      const opened = await openOrRegister(ref, progress);
      lease = await leases.take(opened, seconds, progress);
      return { ...outcomeOf(opened), path: lease.path };
    };
    const ended = runJob(clock, transfer, job, signal, () => changes.notify()).then(() => true);
    while (!(await Promise.race([ended, changes.next()]))) yield transfer;
    yield { ...transfer, lease };
  });
}
