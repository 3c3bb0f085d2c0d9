// Emptying the trash cannot be undone, so no member does it on the word of its own log and its own clock.
import { atMost, ignore } from '../../../p2p/async.ts';
import type { Ring } from '../../../p2p/ring.ts';

const ANSWER_MS = 3000;

export type MajorityRing = Pick<Ring, 'clock' | 'members' | 'neighbours' | 'peerId' | 'presence' | 'rpc'>;

/**
 * Exchanges records with the members that are online, and asks each. `needed` is more than half of all members, and with
 * fewer answers there is no result. Batch jobs' clients do not count, and a newcomer has no say until it has the log.
 */
export async function askMajority<Answer>(
  ring: MajorityRing,
  ask: (peerId: string) => Promise<Answer>,
): Promise<{ answers: Answer[]; needed: number } | undefined> {
  const { clock, members, neighbours, presence } = ring;
  const majority = () => Math.floor(members.voters().length / 2) + 1;
  const online = members
    .voters()
    .filter((peerId) => presence.isOnline(peerId) && !presence.detailsOf(peerId).isArriving);
  const neededAtFirst = majority();
  if (online.length < neededAtFirst) return undefined;
  const answerOf = async (peerId: string) => {
    if (peerId !== ring.peerId) await neighbours.catchUpWith(peerId);
    return ask(peerId);
  };
  const all = await Promise.all(online.map((peerId) => atMost(clock, ANSWER_MS, answerOf(peerId).catch(ignore))));
  const answers = all.filter((answer) => answer !== undefined) as Answer[];
  // Their records may have told of more members.
  const needed = Math.max(neededAtFirst, majority());
  return answers.length < needed ? undefined : { answers, needed };
}

/** Whether more than half of the members now have this one's records, and it theirs. */
export const hearFromMajority = async (ring: MajorityRing): Promise<boolean> =>
  (await askMajority(ring, async () => true)) !== undefined;
