// Holds a calm ring to its promise that a file is fetched once, and stays for as long as any dataset needs it.
import { ignore } from '../../p2p/async.ts';
import { TREE } from './data.ts';

const FREED_WITHIN_MS = 5000;

/** Two colleagues ask for overlapping parts of a tree, in words that nobody has used before. */
export async function checkSharing(lab, views, dice) {
  const first = dice.pick(views);
  const colleagues = views.filter(({ peerId }) => first.members.some((each) => each.peerId === peerId));
  const [a, b] = [first.computer, dice.pick(colleagues).computer];
  const [whole, part] = [`whole-${++lab.outputs}`, `part-${lab.outputs}`];
  const stage = (computer, name, pattern) =>
    computer.transfer({ kind: 'stage', ref: TREE, name, include: [pattern, name], class: 'transient' }).catch(ignore);
  const isFull = async (ref) => (await b.call('has', { ref })).state === 'full';
  const remove = (ref) => a.call('remove', { ref }).catch(ignore);

  if ((await stage(a, whole, '*')) && (await isFull(whole))) {
    const before = lab.archive.bytesSent;
    const isStaged = await stage(b, part, dice.pick(['*.nc', '*.txt', 'jan.nc']));
    const drawn = lab.archive.bytesSent - before;
    if (drawn > 0 && lab.hasRoomToSpare) {
      lab.violate('fetched-twice', `${b.name} drew ${drawn} bytes for part of a tree that ${a.name} had just staged`);
    }
    await remove(whole);
    await lab.timeline.sleep(FREED_WITHIN_MS);
    if (isStaged && lab.hasRoomToSpare && !(await isFull(part))) {
      lab.violate('dropped', `${a.name} removed a tree, and part of what ${b.name} had staged of it went too`);
    }
  }
  for (const name of [whole, part]) await remove(name);
}
