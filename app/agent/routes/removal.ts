import { ignore } from '../../../p2p/async.ts';
import { LarderError } from '../../base/errors.ts';
import { reportOn } from '../../ring/protection/report.ts';
import type { Parts } from '../parts.ts';

const SHORTEST_ID_ENDING = 6;

export function serveRemoval(parts: Parts): void {
  const { api, ring, catalog, finder, opener, cacheState } = parts;

  function memberCalled(text: string): string {
    const isMeant = (peerId: string) =>
      ring.members.profileOf(peerId).name === text || (text.length >= SHORTEST_ID_ENDING && peerId.endsWith(text));
    const [peerId, other] = ring.members.all().filter(isMeant);
    if (peerId === undefined) throw new LarderError('usage', `No member is called "${text}". See "larder members".`);
    if (other) throw new LarderError('usage', `More than one member is called "${text}". Give its id instead.`);
    if (peerId === ring.peerId) throw new LarderError('usage', 'That is this machine. Use "larder leave".');
    return peerId;
  }

  /** Whether this member may hold the only copy of some part. */
  async function dependsOn(peerId: string, name: string): Promise<boolean> {
    const opened = await opener.known(await finder.require(name)).catch(ignore);
    const survives = opened && (await reportOn(parts, name, opened.layout)).survivesLosses;
    if (opened === undefined || survives === null) return !ring.presence.isOnline(peerId);
    if (survives !== 0) return false;
    const map = await cacheState.mapOf(opened.layout.dataset);
    return map.all().some((chunk) => map.holdersOf(chunk).join() === peerId);
  }

  api.serve('removeMember', async ({ member, force, takeOver }) => {
    const peerId = memberCalled(member);
    const { name } = ring.members.profileOf(peerId);
    const irreplaceable = catalog.index.irreplaceableNames();
    for (const each of force ? [] : irreplaceable) {
      if (!(await dependsOn(peerId, each))) continue;
      const advice = `Run "larder repair" on it while ${name} is online, or accept the loss with --force.`;
      throw new LarderError('unavailable', `${name} may hold the only copy of part of "${each}". ${advice}`);
    }
    const datasetOf = (each: string) => catalog.versionsNamed(each)[0]?.dataset ?? '';
    const owned = irreplaceable.filter((each) => {
      const { owner, pinner } = catalog.rightsOver(datasetOf(each));
      return owner === peerId || pinner === peerId;
    });
    ring.members.remove(peerId);
    if (takeOver) for (const each of owned) catalog.takeOver(datasetOf(each));
    await ring.announce();
    return { peerId, name, owned };
  });

  api.serve('takeOver', async ({ ref }) => {
    const { name, version } = await finder.require(ref);
    catalog.takeOver(version.dataset);
    await ring.announce();
    return { name };
  });
}
