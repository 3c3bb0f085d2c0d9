import { ignore } from '../../../p2p/async.ts';
import { CodedError } from '../../base/errors.ts';
import { versionOf } from '../../catalog/ids.ts';
import { PROTECTION } from '../../catalog/records.ts';
import { Pins } from '../../ring/protection/pins.ts';
import { reportOn } from '../../ring/protection/report.ts';
import type { Parts } from '../parts.ts';

export function serveProtection(parts: Parts): void {
  const { api, ring, catalog, opener, queue, upkeep, scrub, reliability } = parts;
  const pins = new Pins(parts);

  api.serve('protection', async ({ ref }) => {
    const { name, layout } = await opener.require(ref);
    return reportOn(parts, name, layout);
  });
  api.serve('setProtection', async ({ ref, ...changes }, signal) => {
    const { name, layout } = await opener.require(ref);
    const { dataset } = layout;
    catalog.set(PROTECTION, dataset, {
      ...(changes.class ? { class: changes.class } : catalog.protectionOf(dataset)),
      ...changes,
    });
    await ring.announce();
    await upkeep.request(dataset, 'stage', signal);
    return reportOn(parts, name, layout);
  });
  api.serve('pin', async ({ ref }, signal) => {
    const { name, layout } = await opener.require(ref);
    const undo = await pins.pin(name, layout);
    try {
      const reports = queue.run({ kind: 'stage', ref: `${name}@${versionOf(layout.manifest)}` }, signal);
      const { state, error } = (await Array.fromAsync(reports)).at(-1) ?? {};
      if (state !== 'done')
        throw new CodedError(error?.code ?? 'cancelled', error?.message ?? 'The pin was cancelled.');
    } catch (error) {
      await undo();
      throw error;
    }
    return reportOn(parts, name, layout);
  });
  api.serve('unpin', async ({ ref }) => {
    const { name, layout } = await opener.require(ref);
    await pins.unpin(layout.dataset);
    return reportOn(parts, name, layout);
  });
  api.serve('repair', async ({ ref }, signal) => {
    const { name, layout } = await opener.require(ref);
    await upkeep.request(layout.dataset, 'loss', signal);
    return reportOn(parts, name, layout);
  });
  api.serve('scrub', (_request, signal) => scrub.now(signal));
  api.serve('upkeep', async ({ alwaysOn, repairDelaySeconds }) => {
    if (alwaysOn !== undefined) reliability.markAlwaysOn(alwaysOn);
    if (repairDelaySeconds !== undefined) {
      upkeep.delaySeconds = repairDelaySeconds;
      await ring.announce();
    }
    return { alwaysOn: reliability.isAlwaysOn, repairDelaySeconds: upkeep.delaySeconds };
  });
  api.serve('atRisk', () => dataAtRisk(parts));
}

export async function dataAtRisk(parts: Parts): Promise<{ name: string; summary: string }[]> {
  const { catalog, opener } = parts;
  const atRisk = [];
  for (const name of catalog.index.irreplaceableNames()) {
    const report = await opener
      .require(name)
      .then(({ layout }) => reportOn(parts, name, layout))
      .catch(ignore);
    if (!report?.survivesLosses) atRisk.push({ name, summary: report?.summary ?? 'None of its donors is online.' });
  }
  return atRisk;
}
