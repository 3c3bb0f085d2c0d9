// Holds the ring to what it promised of added and pinned versions.
import { KiB } from '../../app/base/sizes.ts';
import { ignore } from '../../p2p/async.ts';
import { failureToRead } from './reading.ts';

/** Beyond a version's own bytes: what a store needs for its index before it can take them. */
const SPARE_BYTES = 128 * KiB;

const titleOf = ({ name, version, maker, kind }) =>
  `${name}@${version}, which ${maker.name} ${kind === 'pin' ? 'pinned' : 'added'}`;

/** The members who can speak for a promise. */
const witnessesOf = ({ witnesses }, views) =>
  views.filter(({ computer, peerId }) => computer.isUp && witnesses.get(computer) === peerId);

/** Takes Larder at its word on how many donors a version can lose from now on. */
export async function noteRedundancy(lab, computer, promise) {
  const isStillTrue = lab.promises.watchRedundancy();
  const report = await computer.call('protection', { ref: promise.ref }).catch(ignore);
  if (!report?.isMet || !isStillTrue()) return report;
  // Spares in local caches count towards what Larder reports, and may be evicted.
  promise.survives = Math.min(report.survivesLosses, Math.max(report.copies - 1, report.parity));
  promise.harmed = new Set(lab.promises.rotten);
  return report;
}

async function isListed(lab, { computer, rows }, promise) {
  const { kind, origin, version } = promise;
  // Removing one of a dataset's names leaves its pin.
  const pinned = kind === 'pin' ? rows.filter((row) => row.pinned && row.version === version) : [];
  const { name } = pinned.find((row) => row.name === promise.name) ?? pinned[0] ?? promise;
  const found = await computer.call('info', { ref: origin?.url ?? `${name}@${version}` }).catch(ignore);
  // A dataset that has lost its last name is found by its URL alone.
  const isThere = found && found.name !== found.id && found.versions.some((each) => each.version === version);
  const info = isThere ? found : undefined;
  if (info && (kind !== 'pin' || info.pinned)) {
    promise.ref = `${info.name}@${version}`;
    return true;
  }
  const violation = kind === 'pin' && lab.promises.hasHadRemovals ? 'pin-lost' : 'loss';
  lab.violate(violation, `${titleOf(promise)}, is ${info ? 'not pinned' : 'gone'} on ${computer.name}`);
  lab.promises.kept.delete(promise);
  return false;
}

/** Returns whether it was read. It need not be while more donors are away than it survives. */
async function isReadable(lab, { computer, members }, promise) {
  const isDonor = ({ peerId }) => members.some((each) => each.peerId === peerId && each.donatedBytes > 0);
  const away = lab.computers.filter((each) => promise.harmed.has(each) || (!each.isUp && isDonor(each)));
  if (promise.harmed.size > promise.survives) lab.promises.kept.delete(promise);
  if (away.length > promise.survives) return false;
  // A read would make up for a dropped chunk from the archive, and so hide it.
  const { state } = away.length === 0 ? await computer.call('has', { ref: promise.ref }) : {};
  const failure = await failureToRead(lab, computer, promise.ref, 'loss', promise.origin);
  if (!failure && state && state !== 'full') lab.violate('dropped', `${titleOf(promise)}, was ${state} in the ring`);
  if (!failure) return true;
  const without = away.length > 0 ? ` without ${away.map(({ name }) => name).join(', ')}` : '';
  lab.violate(failure.kind, `${computer.name} cannot read ${titleOf(promise)}${without}: ${failure.error.message}`);
  lab.promises.kept.delete(promise);
  return false;
}

/** With every donor on, and room on each, a repair must leave the class met. */
async function checkRepair(lab, { computer, members }, promise, { copies, parity }) {
  const donors = lab.computers.filter(({ peerId }) =>
    members.some((each) => each.peerId === peerId && each.donatedBytes),
  );
  const { bytes } = await computer.call('info', { ref: promise.ref });
  for (const donor of donors) {
    const status = await donor.call('status').catch(ignore);
    if (!status || status.paused || status.donatedBytes - status.usedBytes < bytes + SPARE_BYTES) return;
  }
  const { survivesLosses, summary } = await computer.call('repair', { ref: promise.ref });
  if (donors.length > 0 && (survivesLosses ?? -1) < Math.max(copies - 1, parity)) {
    lab.violate(
      'unprotected',
      `After a repair with room to spare, ${computer.name} says of ${titleOf(promise)}: ${summary}`,
    );
  }
}

export async function checkKept(lab, views, dice) {
  for (const promise of [...lab.promises.kept]) {
    const view = dice.pick(witnessesOf(promise, views));
    if (!view || !(await isListed(lab, view, promise))) continue;
    for (const { computer, peerId, rows } of views) {
      const isColleague = view.members.some((each) => each.peerId === peerId);
      if (isColleague && rows.some(({ name }) => name === promise.name)) promise.witnesses.set(computer, peerId);
    }
    // A colleague has no copy of its own to fall back on.
    const reader = dice.pick(witnessesOf(promise, views));
    if (!(await isReadable(lab, reader, promise))) continue;
    const report = await noteRedundancy(lab, reader.computer, promise);
    if (report && !report.isMet) await checkRepair(lab, reader, promise, report);
  }
}

/** Cuts the power to as many computers as some version is said to survive, and reads all that should. Returns whether it did. */
export async function drill(lab, views, dice) {
  const [survives = 0] = dice.shuffled([...lab.promises.kept].map((each) => each.survives - each.harmed.size));
  const struck = dice.shuffled(lab.computers).slice(0, Math.max(0, survives));
  if (struck.length === 0) return false;
  lab.tell(`As a drill, the power is cut to ${struck.map(({ name }) => name).join(', ')}`);
  for (const computer of struck) computer.kill({ isPowerCut: true });
  for (const promise of [...lab.promises.kept]) {
    const reader = dice.pick(witnessesOf(promise, views));
    if (reader) await isReadable(lab, reader, promise);
  }
  await Promise.all(struck.map((computer) => lab.start(computer).catch(ignore)));
  return true;
}
