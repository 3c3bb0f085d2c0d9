// What happens in one lab, as a function of the seed alone. A step names no state, so any part of a plan is a plan too.
import { KiB, MiB } from '../../app/base/sizes.ts';
import { Dice } from './world/dice.ts';

const STEPS_IN_A_LAB = 120;
const SHORT_OF_ROOM = 0.27;
const DONATIONS = [0, 2 * MiB, 3 * MiB, 4 * MiB, 6 * MiB, 8 * MiB];
const SERVER_DONATIONS = [4 * MiB, 12 * MiB, 24 * MiB];
const REPAIR_DELAYS_SECONDS = [undefined, undefined, 20, 120];
const DEFAULT_CLASSES = [undefined, undefined, undefined, 'transient', 'important'];

const ACTIONS = {
  ...{ get: 12, stage: 6, add: 8, pin: 7, unpin: 4, rm: 7, refresh: 3, lock: 2, set: 4, donate: 3 },
  ...{ 'restore-from-trash': 3, mv: 1.5, keep: 4, follow: 2, describe: 1.5 },
  ...{ join: 4, leave: 0.7, 'remove-member': 0.5, 'back-up': 2, restore: 3, clone: 1.5 },
};
const FAULTS = {
  ...{ delay: 1.5, loss: 1.5, partition: 5, 'one-way': 1.5, crash: 3, 'power-cut': 3, night: 1, 'clock-jump': 0.7 },
  ...{ rot: 1.5, alter: 1.5, 'full-disk': 1, 'archive-change': 2.5, 'archive-trouble': 1 },
};
/** These end faults, let time pass and hold the ring to its promises. They are never left out of a lab, or counted. */
const PAUSES = { heal: 5, start: 7, wait: 0.7, look: 3, settle: 1.5 };

export const donationFrom = (dice, scale, choices = DONATIONS) => Math.round(scale * dice.pick(choices));

/** Most files are small, as that keeps a run quick. Some span chunks. */
export const sizeFrom = (dice) =>
  1 + dice.below(dice.pick([4 * KiB, 64 * KiB, 64 * KiB, 500 * KiB, 500 * KiB, 1.2 * MiB, 2.5 * MiB]));

/** Each lab leaves out some kinds of step and favours others: a bug often shows only where nothing else gets in its way. */
function weightsFrom(dice) {
  const vary = (kinds, leftOut) =>
    Object.entries(kinds).map(([kind, weight]) => {
      const isLeftOut = kind !== 'get' && dice.chance(leftOut);
      return [kind, isLeftOut ? 0 : weight * dice.pick([0.2, 0.5, 1, 1, 2, 4])];
    });
  const leftOut = dice.pick([0.1, 0.3, 0.5]);
  const kinds = [...vary(ACTIONS, leftOut), ...vary(FAULTS, leftOut + 0.1)];
  const pauses = vary(PAUSES, 0).map(([kind, weight]) => [kind, weight * (1 - leftOut)]);
  return Object.fromEntries([...kinds, ...pauses]);
}

export function planLab(seed, members) {
  const dice = new Dice(seed, 'plan');
  const weights = weightsFrom(dice);
  // In half of the labs room is short, and stores evict all the time.
  const drawnScale = dice.pick([SHORT_OF_ROOM, 1]);
  // In a ninth it always is, and one file is more than the ring can keep, so that donors forward it.
  const hasLargeFile = seed % 9 === 4;
  const scale = hasLargeFile ? SHORT_OF_ROOM : drawnScale;
  const step = (kind, who = dice.below(members)) => ({
    kind,
    who,
    /** For the choices that are left to the step. */
    seed: dice.below(2 ** 32),
    afterMs: Math.round(dice.between(0, dice.pick([0, 0, 50, 500, 3000]))),
    /** Set if the next step does not wait for this one. */
    overlapsAfterMs: dice.chance(0.25) ? Math.round(dice.between(0, dice.pick([20, 300, 3000]))) : undefined,
  });
  const founders = Array.from({ length: members - 1 }, (_, at) => at + 1).filter(() => dice.chance(0.8));
  // In a quarter of the labs weeks pass a few times, and a checkpoint is made for however little it drops.
  const hasSeasons = seed % 4 === 2;
  if (hasSeasons) Object.assign(weights, { season: 2.5, absence: 1 });
  // In another quarter users pause and cancel what they have begun.
  if (seed % 4 === 3) weights.interrupt = 8;
  return {
    seed,
    scale,
    hasLargeFile,
    leastCompacted: hasSeasons ? 1 : undefined,
    /** The first member is the server. */
    donations: Array.from({ length: members }, (_, at) =>
      donationFrom(dice, scale, at === 0 ? SERVER_DONATIONS : DONATIONS),
    ),
    repairDelaySeconds: dice.pick(REPAIR_DELAYS_SECONDS),
    /** In a third of the labs every tree is paged, as only huge ones are in life. */
    filesInPage: seed % 3 === 0 ? 1 + ((seed / 3) % 3) : undefined,
    /** In a quarter of the labs so few donors are asked that the holder index is needed, as in a large ring. */
    sampleDonors: seed % 4 === 2 ? 1 + (((seed - 2) / 4) % 3) : undefined,
    /** In a seventh of the labs the desktops reach each other through the server. */
    isRelayed: seed % 7 === 0,
    defaultClass: new Dice(seed, 'class').pick(DEFAULT_CLASSES),
    steps: [
      ...founders.map((who) => ({ ...step('join', who), overlapsAfterMs: undefined })),
      ...Array.from({ length: STEPS_IN_A_LAB }, () => step(dice.weighted(weights))),
    ],
  };
}
