import type { z } from 'zod';
import { ignore } from '../../../p2p/async.ts';
import type { Ring } from '../../../p2p/ring.ts';
import type { Replies, requests } from '../../api/contract.ts';
import { LarderError } from '../../base/errors.ts';
import { remedy, say } from '../../base/remedies.ts';
import type { Opener } from '../../reading/opening/opener.ts';
import { type ReportParts, reportOn } from '../../ring/protection/report.ts';

const SHORTEST_ID_ENDING = 6;

interface Parts extends ReportParts {
  ring: Pick<Ring, 'announce' | 'donors' | 'members' | 'peerId' | 'presence'>;
  opener: Opener;
}

/** Shuts a member out, unless it may hold the only copy of something irreplaceable. */
export async function removeMember(
  parts: Parts,
  { member, force, takeOver }: z.output<typeof requests.removeMember>,
): Promise<Replies['removeMember']> {
  const { ring, catalog } = parts;
  const peerId = memberCalled(parts, member);
  const { name } = ring.members.profileOf(peerId);
  const irreplaceable = catalog.index.irreplaceableNames();
  for (const each of force ? [] : irreplaceable) {
    if (!(await dependsOn(parts, peerId, each))) continue;
    throw new LarderError(
      'unavailable',
      say`${name} may hold the only copy of part of "${each}". ${remedy.repair(name)}.`,
    );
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
}

function memberCalled({ ring }: Parts, text: string): string {
  const isMeant = (peerId: string) =>
    ring.members.profileOf(peerId).name === text || (text.length >= SHORTEST_ID_ENDING && peerId.endsWith(text));
  const [peerId, other] = ring.members.all().filter(isMeant);
  if (peerId === undefined) throw new LarderError('usage', say`No member is called "${text}".${remedy.listMembers}`);
  if (other) throw new LarderError('usage', `More than one member is called "${text}". Give its id instead.`);
  if (peerId === ring.peerId) throw new LarderError('usage', 'That is this machine. Use "larder leave".');
  return peerId;
}

/** Whether this member may hold the only copy of some part. */
async function dependsOn(parts: Parts, peerId: string, name: string): Promise<boolean> {
  const { ring, opener, cacheState } = parts;
  const opened = await opener.require(name).catch(ignore);
  const survives = opened && (await reportOn(parts, name, opened.layout)).survivesLosses;
  if (opened === undefined || survives === null) return !ring.presence.isOnline(peerId);
  if (survives !== 0) return false;
  return (await cacheState.chunksOf(opened.layout)).some(({ home, local }) => [...home, ...local].join() === peerId);
}
