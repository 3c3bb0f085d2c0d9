import { hash } from 'node:crypto';
import { startAgent } from '../../../app/agent/agent.ts';
import { CodedError } from '../../../app/base/errors.ts';
import { atMost } from '../../../p2p/async.ts';
import { SimulatedApi } from './api.ts';
import { Dice } from './dice.ts';
import { diskOf, settingsOn } from './disk.ts';
import { Drive } from './drive.ts';
import { stackOf } from './network.ts';
import { Process } from './process.ts';

export const HOME = '/home/user/.larder';
export const STORE = `${HOME}/store`;
const STOP_DEADLINE_MS = 30_000;

const isBug = (error) => [TypeError, RangeError, ReferenceError].some((kind) => error instanceof kind);
const noAgent = () => new CodedError('no-agent', 'The agent has ended.');

/** One workstation: a drive that lasts, and an agent that comes and goes. */
export class Computer {
  hasPower = true;
  clockErrorMs = 0;
  /** As of its last start, join or leave. */
  peerId;
  #world;
  #lives = 0;
  /** Set from the start of a process to its end. `agent` is set while it takes requests. */
  #running;

  /** `world` has the `seed`, `timeline`, `lan` and `archive`, and is told what `happened` here. */
  constructor(world, name, number) {
    this.#world = world;
    this.name = name;
    this.address = `10.0.${Math.floor(number / 250)}.${(number % 250) + 1}`;
    this.drive = new Drive(world.timeline, new Dice(world.seed, name, 'drive'), () => world.happened.growth(this));
  }

  get isUp() {
    return this.#running?.agent !== undefined;
  }

  get hasProcess() {
    return this.#running !== undefined;
  }

  /** Call before its first start. */
  preset(settings) {
    settingsOn(this.drive, `${HOME}/settings.json`).store = { format: 1, ...settings };
  }

  async start(options) {
    const { seed, timeline, lan, happened } = this.#world;
    const process = new Process(
      timeline,
      () => this.clockErrorMs,
      (error) => {
        happened.uncaught(this, error);
        this.kill();
      },
    );
    const running = { process, api: new SimulatedApi() };
    this.#running = running;
    this.hasPower = true;
    lan.retransmit();
    const host = this.#hostFor(running, [seed, this.name, ++this.#lives]);
    try {
      const starting = startAgent(host, { home: HOME, mdns: false, trustedHosts: [], onStopRequest() {}, ...options });
      running.agent = await this.#unlessItEnds(starting, running);
      this.peerId = running.agent.status().peerId;
    } catch (error) {
      if (this.#running === running) this.kill();
      throw error;
    }
  }

  /** Asks the agent to stop, and then switches off. */
  async shutDown() {
    const running = this.#running;
    const { agent, process } = running;
    running.agent = undefined;
    await Promise.race([atMost(process.clock, STOP_DEADLINE_MS, agent.stop()), process.ended]).finally(() => {
      if (this.#running === running) this.kill();
    });
    await this.#world.timeline.sleep(100);
    this.drive.flush();
    this.hasPower = this.hasProcess;
  }

  /** As a laptop whose lid is shut: it does nothing and answers nothing, and its connections look open. */
  freeze() {
    this.#running.process.freeze();
    this.hasPower = false;
  }

  wake() {
    this.hasPower = true;
    this.#running.process.thaw();
    this.#world.lan.retransmit();
  }

  kill({ isPowerCut = false } = {}) {
    this.#running?.process.end({ isPowerCut });
    this.#running = undefined;
    if (!isPowerCut || !this.hasPower) return;
    this.hasPower = false;
    this.drive.losePower();
  }

  async call(method, request = {}, hangUp) {
    const running = this.#running;
    if (!this.isUp) throw noAgent();
    return this.#unlessItEnds(running.api.call(method, request, hangUp), running).catch((error) => {
      if (running.api.isClosed) throw noAgent();
      if (error.code === 'internal' || isBug(error)) this.#world.happened.bug(this, error);
      throw error;
    });
  }

  /** Resolves to a transfer's result, with its notices. */
  async transfer(request) {
    const { state, error, result, notices } = await this.call('runTransfer', request);
    if (state === 'done') return { ...result, notices };
    if (error?.code === 'internal') this.#world.happened.bug(this, new Error(error.message));
    throw new CodedError(error?.code ?? 'cancelled', error?.message ?? `The transfer ended as ${state}.`);
  }

  #unlessItEnds(work, { process }) {
    return Promise.race([work, process.ended.then(() => Promise.reject(noAgent()))]);
  }

  #hostFor({ process, api }, life) {
    const { lan, archive, happened } = this.#world;
    const logAt = (level) => [
      level,
      (fields, message) => {
        if (isBug(fields.err)) happened.bug(this, fields.err);
        happened.logged(this, level, message, fields);
      },
    ];
    return {
      clock: process.clock,
      random: new Dice(...life, 'random').port,
      disk: diskOf(process, this.drive, new Dice(...life, 'disk')),
      hashed: async (bytes) => ({ bytes, hash: hash('sha256', bytes) }),
      stack: stackOf(lan, this, process),
      env: {},
      homedir: () => '/home/user',
      protocols: { http: async (around) => archive.protocolFor(around, process, new Dice(...life, 'archive'), this) },
      pid: this.#lives,
      hostname: () => this.name,
      knock: async () => 'silent',
      mounter: { usualPath: '/home/user/Larder', obstacle: async () => 'The simulation has no mounts.' },
      sensors: {
        cores: 4,
        load: { begin: () => 0, sample() {} },
        isOnBattery: async () => undefined,
        priority: { isLow: false },
        memory: { tick() {} },
      },
      openLog: () => Object.fromEntries(['debug', 'info', 'warn', 'error'].map(logAt)),
      openApi: () => api,
    };
  }
}
