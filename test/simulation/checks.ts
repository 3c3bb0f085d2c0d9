// The steps that end faults, let time pass, and hold the ring to its promises.
import { ignore } from '../../p2p/async.ts';
import { checkFound, describedAs } from './finding.ts';
import { checkFollowing, checkNoneIsMissed, dueAmong } from './following.ts';
import { checkKept, checkTrash, drill } from './kept.ts';
import { checkOffline } from './offline.ts';
import { failureToRead, retrieve } from './reading.ts';
import { checkSharing } from './sharing.ts';
import { STORE } from './world/computer.ts';

/** Long enough for every member to have noticed who is there. */
const CALM_MS = 20_000;
const AGREE_WITHIN_ROUNDS = 10;
/** Two minutes, and the five for which a member does not repeat a doubt that was denied. */
const SHOWN_OFF_WITHIN_MS = 420_000;

const event = (tell, work) => ({ by: null, tell, work });

function heal(lab) {
  lab.lan.heal();
  lab.archive.trouble = undefined;
  for (const { drive } of lab.computers) drive.fill();
}

const isHealthy = (lab) => lab.lan.isCalm && !lab.archive.trouble && !lab.computers.some(({ drive }) => drive.isFilled);

const startAll = (lab, computers) =>
  Promise.all(computers.filter((each) => !each.hasProcess).map((each) => lab.start(each).catch(ignore)));

/** What a member shows of the ring, or nothing if it is off, has been removed or has no way to the others. */
async function viewOf(lab, computer) {
  if (!computer.isUp) return [];
  const [{ peerId, wasRemoved }, members, { rows }] = await Promise.all(
    ['status', 'members', 'datasets'].map((method) => computer.call(method)),
  );
  computer.peerId = peerId;
  // docs/formats.md: keys alone, on a machine that the ring does not know, need an invitation. There is no mDNS here.
  const isAdrift =
    members.length > 1 && members.every(({ self, online, name }) => self || (!online && name[0] === '…'));
  return wasRemoved || (isAdrift && lab.hasRestored) ? [] : [{ computer, peerId, members, rows }];
}

/** What is wrong between two members that count each other as members. */
function differenceOf(lab, a, b) {
  const [aOfB, bOfA] = [
    a.members.find(({ peerId }) => peerId === b.peerId),
    b.members.find(({ peerId }) => peerId === a.peerId),
  ];
  if (a.peerId === b.peerId || !aOfB || !bOfA) return undefined;
  if (!aOfB.online) return `${a.computer.name} takes ${b.computer.name} to be offline`;
  // What needed a login is listed only where it was fetched, and hides what else has its name.
  const linesOf = ({ rows }) =>
    rows
      .filter(({ name }) => !lab.mayBePrivate(name))
      .map((row) => `${row.name}@${row.version} (${row.class}${row.pinned ? ', pinned' : ''})${describedAs(row)}`);
  const lacking = linesOf(a).filter((line) => !linesOf(b).includes(line));
  // docs/formats.md: a restored member's records can be missed for good.
  if (lacking.length === 0 || lab.hasRestored) return undefined;
  return `${a.computer.name} lists ${lacking.join(', ')}, and ${b.computer.name} does not`;
}

function twinsAmong(views) {
  const inRings = views.filter(({ members }) => members.length > 1);
  const twins = Map.groupBy(inRings, ({ peerId }) => peerId)
    .values()
    .find((all) => all.length > 1);
  return twins && `${twins.map(({ computer }) => computer.name).join(' and ')} have one id`;
}

/** By listener: when a check first found it closed. */
const closedAt = new WeakMap();

function checkNoGhosts(lab, views) {
  const { now } = lab.timeline;
  const listeners = [...lab.lan.listeners.values()];
  for (const each of listeners) if (!each.isListening && !closedAt.has(each)) closedAt.set(each, now);
  for (const [peerId, own] of Map.groupBy(listeners, (each) => each.peerId)) {
    if (!own.every((each) => now - closedAt.get(each) > SHOWN_OFF_WITHIN_MS)) continue;
    const isGhost = (member) => member.peerId === peerId && member.online && !member.self;
    const fooled = views.find(({ members }) => members.some(isGhost));
    if (fooled) lab.violate('divergence', `${fooled.computer.name} takes ${own[0].computer.name} to be online`);
  }
}

/** Waits for the members that are on to agree, and returns what each then shows. */
async function agreedViews(lab) {
  for (let round = 1; ; round++) {
    await lab.timeline.sleep(CALM_MS);
    const views = (await Promise.all(lab.computers.map((each) => viewOf(lab, each)))).flat();
    const [difference] = views.flatMap((a) => views.flatMap((b) => differenceOf(lab, a, b) ?? []));
    const twins = twinsAmong(views);
    checkNoGhosts(lab, views);
    if (!difference && !twins) return views;
    if (round < AGREE_WITHIN_ROUNDS) continue;
    lab.violate(twins ? 'twins' : 'divergence', twins ?? difference);
    return views;
  }
}

async function checkListed(lab, { computer, rows }) {
  for (const { name, version } of rows.filter(({ bytes, cachedBytes }) => bytes === cachedBytes)) {
    const failure = await failureToRead(lab, computer, `${name}@${version}`, 'failed-read');
    // A listing cannot know of rot.
    if (!failure || (lab.promises.rotten.size > 0 && failure.kind === 'failed-read')) continue;
    // An earlier read may have evicted it.
    const now = (await computer.call('datasets')).rows.find((row) => row.name === name);
    if (now?.cachedBytes !== now?.bytes) continue;
    lab.violate(failure.kind, `${computer.name} lists all of ${name}, and cannot read it: ${failure.error.message}`);
  }
}

async function checkArchive(lab, computer, source) {
  const failure = await failureToRead(lab, computer, source.url, 'failed-read', source);
  if (!failure || failure.error.code === 'archive-changed') return;
  const kind = failure.kind === 'unreadable' ? 'not-fetched' : failure.kind;
  lab.violate(kind, `${computer.name} cannot get ${source.url}: ${failure.error.message}`);
}

/** After this, what has rotted is known to be gone. */
async function scrub({ promises }) {
  for (const computer of promises.rotten) {
    if (await computer.call('scrub').catch(ignore)) promises.rotten.delete(computer);
  }
}

/** The read itself is what is held to the model. `info` only saves reading everything. */
async function checkNames(lab, { computer }) {
  for (const [name, origin] of [...lab.promises.meaningsFor(computer)]) {
    const info = await computer.call('info', { ref: name }).catch(ignore);
    if (info && info.source !== origin.source) await retrieve(lab, computer, name).catch(ignore);
  }
}

function checkSecrets(lab) {
  const hashes = lab.data.secretHashes();
  for (const computer of lab.computers.filter((each) => !lab.hasHadLogin.has(each))) {
    if (computer.drive.walk(STORE).some(({ path }) => hashes.includes(path.slice(-64)))) {
      lab.violate('leak', `${computer.name} stores a chunk of what needed a login`);
    }
  }
}

async function check(lab, chosen, dice, { mayDrill = false } = {}) {
  await lab.untilIdle();
  await checkNoneIsMissed(lab);
  const views = await agreedViews(lab);
  const reader = views.find(({ computer }) => computer === chosen) ?? views[0];
  if (!reader) return;
  if (lab.computers.every(({ isUp }) => isUp)) lab.promises.removed.clear();
  if (mayDrill && (await drill(lab, views, dice))) return check(lab, chosen, dice);
  for (const view of views) await checkNames(lab, view);
  if (reader.members.length === lab.computers.length && views.length === lab.computers.length) lab.promises.settle();
  await checkKept(lab, views, dice);
  await checkTrash(lab, views);
  await checkFound(lab, reader);
  await checkListed(lab, reader);
  await checkArchive(lab, reader.computer, dice.pick(lab.data.sources.filter(({ needsLogin }) => !needsLogin)));
  if (lab.data.large) await checkArchive(lab, reader.computer, lab.data.large);
  // A check that is due may draw bytes at any moment.
  if (dice.chance(0.3) && (await dueAmong(lab)).length === 0) await checkSharing(lab, views, dice);
  checkSecrets(lab);
  await scrub(lab);
  await checkFollowing(lab, views);
  await checkOffline(lab, dice);
}

export const PAUSE_STEPS = {
  heal: (lab) =>
    isHealthy(lab) ? undefined : event('The network, the drives and the archives are mended', () => heal(lab)),

  start(lab, computer, dice) {
    const off = (dice.chance(0.6) ? lab.computers : [computer]).filter((each) => !each.hasProcess);
    if (off.length > 0) return event(`${off.map(({ name }) => name).join(', ')} started`, () => startAll(lab, off));
  },

  wait(lab, _computer, dice) {
    const seconds = dice.pick([10, 40, 40, 130, 330]);
    return event(`${seconds} s pass`, () => lab.timeline.sleep(1000 * seconds));
  },

  look: (lab, computer, dice) => ({
    ...event('The faults end, and those who are on check their data', async () => {
      heal(lab);
      await check(lab, computer, dice);
    }),
    isCheck: true,
  }),

  settle: (lab, computer, dice) => ({
    ...event('The faults end, every computer is on, and everyone checks their data', async () => {
      heal(lab);
      await lab.untilIdle();
      await startAll(lab, lab.computers);
      await check(lab, computer, dice, { mayDrill: true });
    }),
    isCheck: true,
  }),
};
