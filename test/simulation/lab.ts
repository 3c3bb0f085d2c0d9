import { hash } from 'node:crypto';
import { CodedError, messageOf } from '../../app/base/errors.ts';
import { sum } from '../../app/base/runs.ts';
import { formatSize, MiB } from '../../app/base/sizes.ts';
import { loadReedSolomon } from '../../app/ring/parity/reed-solomon.ts';
import { ABSENCE_STEPS } from './absences.ts';
import { USER_ACTIONS } from './actions.ts';
import { BACKUP_ACTIONS } from './backups.ts';
import { PAUSE_STEPS } from './checks.ts';
import { Data } from './data.ts';
import { FAULT_STEPS } from './faults.ts';
import { FIND_ACTIONS } from './finding.ts';
import { FOLLOW_ACTIONS } from './following.ts';
import { INTERRUPT_ACTIONS } from './interrupting.ts';
import { KEEP_ACTIONS } from './offline.ts';
import { Promises } from './promises.ts';
import { Archive } from './world/archive.ts';
import { Computer, STORE } from './world/computer.ts';
import { Dice } from './world/dice.ts';
import { diskUseOf } from './world/drive.ts';
import { Lan } from './world/lan.ts';
import { Timeline } from './world/timeline.ts';

const ACTIONS = {
  ...USER_ACTIONS,
  ...BACKUP_ACTIONS,
  ...KEEP_ACTIONS,
  ...FOLLOW_ACTIONS,
  ...FIND_ACTIONS,
  ...INTERRUPT_ACTIONS,
};
const STEPS = { ...ACTIONS, ...FAULT_STEPS, ...ABSENCE_STEPS, ...PAUSE_STEPS };
/** A user turns to something else after this long, and the request runs on. */
const PATIENCE_MS = 15_000;
const HANG_MS = 15 * 60_000;

// Loading takes real time, so it must not happen in the middle of a story.
await loadReedSolomon();

const nameOf = (number) => (number === 0 ? 'Server' : String.fromCharCode(64 + number));

/**
 * Runs a plan, up to `mostSteps` actions and faults or the violation `stopsAt`. `onLog` hears what the agents log.
 * A test's `script` is handed the lab before the plan's steps.
 */
export async function runLab(plan, { onLog, ...limits } = {}) {
  const lab = new Lab(plan, onLog);
  const onRejection = (error) =>
    lab.violate('crash', `A promise was rejected, and nothing caught it: ${traceOf(error)}`);
  process.on('unhandledRejection', onRejection);
  try {
    await lab.timeline.run(lab.live(limits));
  } finally {
    process.off('unhandledRejection', onRejection);
    for (const computer of lab.computers) computer.kill();
  }
  const { story, violations, counts, failures, stepsTaken, timeline, lan } = lab;
  const happened = [story.map(({ at, text, outcome }) => [at, text, outcome]), timeline.eventsRun, lan.traffic];
  return {
    story,
    violations,
    counts,
    failures,
    stepsTaken,
    virtualMs: timeline.now,
    digest: hash('sha256', JSON.stringify(happened)),
  };
}

/** The message, and where it was thrown with no path of this machine, which would change the digest. */
const traceOf = (error) =>
  `${messageOf(error)} (${/\/((?:app|p2p|test)\/[^:]+):/.exec(error?.stack)?.[1] ?? 'no trace'})`;

/** One lab's computers, what their users have done so far, and the story of it. */
class Lab {
  timeline = new Timeline();
  archive = new Archive();
  promises = new Promises();
  story = [];
  violations = [];
  /** How many of each action and fault took place. */
  counts = {};
  /** By computer: the most that its store may take. */
  donations = new Map();
  backups = new Map();
  joined = new Set();
  hasHadLogin = new Set();
  /** The datasets that users have lately had to do with, the latest last. */
  inUse = [];
  hasRestored = false;
  hasFollowed = false;
  /** How many of those were refused, or failed. */
  failures = 0;
  outputs = 0;
  stepsTaken = 0;
  #pending = new Map();

  constructor(plan, onLog) {
    const { seed, donations } = plan;
    this.plan = plan;
    this.lan = new Lan(this.timeline, new Dice(seed, 'lan'));
    this.data = new Data(seed, this.archive, plan);
    const happened = {
      growth: (computer) => this.checkDonation(computer),
      uncaught: (computer, error) => this.violate('crash', `${computer.name}'s agent died: ${traceOf(error)}`),
      bug: (computer, error) => this.violate('crash', `${computer.name}'s agent met a bug: ${traceOf(error)}`),
      logged: (computer, level, message, fields) =>
        onLog?.({ at: this.timeline.now, computer, level, message, fields }),
    };
    const world = { seed, timeline: this.timeline, lan: this.lan, archive: this.archive, happened };
    this.computers = donations.map((_, number) => new Computer(world, nameOf(number), number));
    this.desktops = this.computers.slice(1);
    if (plan.isRelayed) this.lan.isolated = new Set(this.desktops);
  }

  async live({ mostSteps = Infinity, stopsAt, script, endsWithCheck = true }) {
    await this.#setUp();
    await script?.(this);
    for (const step of this.plan.steps) {
      if (sum(Object.values(this.counts)) >= mostSteps) break;
      this.stepsTaken++;
      await this.#take(step);
      if (this.violations.some(({ kind }) => kind === stopsAt)) return;
    }
    if (endsWithCheck) await this.#take({ kind: 'settle', who: 0, seed: 0 });
  }

  /** Only the first of each kind is kept, as the rest often follow from it. */
  violate(kind, message) {
    if (this.violations.some((each) => each.kind === kind)) return;
    this.violations.push({ kind, message });
    this.tell(`BROKEN (${kind}): ${message}`);
  }

  checkDonation(computer) {
    const [used, most] = [diskUseOf(computer.drive.find(STORE)), this.donations.get(computer)];
    if (used > most) this.violate('overrun', `${computer.name}'s store takes ${used} bytes of a donation of ${most}`);
  }

  /** Whether no donor that is on has lately had cause to evict anything. */
  get hasRoomToSpare() {
    const freeOf = (computer) => this.donations.get(computer) - diskUseOf(computer.drive.find(STORE));
    return this.computers.every((each) => !each.isUp || this.donations.get(each) === 0 || freeOf(each) > 1.5 * MiB);
  }

  mayBePrivate(name) {
    return this.hasHadLogin.size > 0 && (name.startsWith('data.csv') || this.data.locks.get(name)?.needsLogin);
  }

  /** For a first start on this drive. With no figure, the agent goes by its settings or its default. */
  async install(computer, donatedBytes) {
    this.donations.set(computer, Infinity);
    await this.start(computer, { donatedBytes });
    this.donations.set(computer, (await computer.call('status')).donatedBytes);
  }

  start(computer, options) {
    return computer.start(options).catch((error) => {
      if (error.code !== 'no-agent' && !/disk is full|ENOSPC/.test(error.message)) {
        this.violate('crash', `${computer.name}'s agent did not start: ${traceOf(error)}`);
      }
      throw error;
    });
  }

  /** One user's action, within another step. */
  act(computer, kind, dice) {
    return this.#take({ kind, who: this.computers.indexOf(computer), seed: dice.below(2 ** 32), isCounted: false });
  }

  async untilIdle() {
    const pending = [...this.#pending].filter(([, { isCheck }]) => !isCheck);
    await this.#atMost(HANG_MS, Promise.all(pending.map(([, { ended }]) => ended)));
    for (const [line] of pending) {
      if (this.#pending.delete(line)) this.violate('hang', `"${line.text}" has not ended`);
    }
  }

  async #setUp() {
    const { donations, repairDelaySeconds, filesInPage, sampleDonors, leastCompacted } = this.plan;
    const [server] = this.computers;
    const gifts = this.computers.map(({ name }, at) => `${name} ${formatSize(donations[at])}`);
    this.tell(
      `Each starts alone. Donations: ${gifts.join(', ')}. Repair delay: ${repairDelaySeconds ?? '16 h'}${repairDelaySeconds ? ' s' : ''}`,
    );
    if (this.plan.isRelayed) this.tell('The desktops cannot dial each other while the server can relay');
    for (const computer of filesInPage || sampleDonors || leastCompacted ? this.computers : [])
      computer.preset({ filesInPage, sampleDonors, leastCompacted });
    for (const [at, computer] of this.computers.entries()) await this.install(computer, donations[at]);
    await server.call('upkeep', { alwaysOn: true, repairDelaySeconds, defaultClass: this.plan.defaultClass });
    this.joined.add(server);
  }

  async #take({ kind, who, seed, overlapsAfterMs, afterMs, isCounted = !(kind in PAUSE_STEPS) }) {
    if (afterMs) await this.timeline.sleep(afterMs);
    const computer = this.computers[who];
    const step =
      (computer.isUp || !(kind in ACTIONS) || kind === 'join') && STEPS[kind](this, computer, new Dice(seed));
    if (!step || (step.alone && this.#pending.values().some(({ alone }) => alone === step.alone))) return;
    const { by = computer, tell, work, isCheck } = step;
    const line = this.tell(by ? `${by.name} ${tell}` : tell);
    if (isCounted) this.counts[kind] = (this.counts[kind] ?? 0) + 1;
    const ended = (async () => work())()
      .then(
        (outcome) => (typeof outcome === 'string' ? outcome : kind in ACTIONS ? 'done' : undefined),
        (error) => {
          if (error instanceof CodedError || error.errcode || error.path !== undefined)
            return `fails: ${error.message}`;
          this.violate('crash', `"${line.text}" met a bug: ${traceOf(error)}`);
        },
      )
      .then((outcome) => {
        line.outcome = outcome;
        if (isCounted && kind in ACTIONS && outcome?.startsWith('fails')) this.failures++;
        this.#pending.delete(line);
      });
    this.#pending.set(line, { ...step, ended });
    if (!isCheck) return this.#atMost(kind === 'wait' ? HANG_MS : (overlapsAfterMs ?? PATIENCE_MS), ended);
    await this.#atMost(4 * HANG_MS, ended);
    if (this.#pending.delete(line)) this.violate('hang', 'A read in a calm ring has not ended');
  }

  async #atMost(limitMs, work) {
    const { promise: late, resolve } = Promise.withResolvers();
    const deadline = this.timeline.after(limitMs, resolve);
    await Promise.race([work, late]);
    this.timeline.cancel(deadline);
  }

  tell(text) {
    this.story.push({ at: this.timeline.now, text });
    return this.story.at(-1);
  }
}
