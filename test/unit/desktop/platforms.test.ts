// What Larder does for Windows and macOS alone, as far as it can be tried on any system.
import { globSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { XMLParser } from 'fast-xml-parser';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { memberFindings } from '../../../app/agent/doctor/ring-findings.ts';
import { isOwnEntry } from '../../../app/api/erase.ts';
import { SystemProxy } from '../../../app/archives/system-proxy.ts';
import { icaclsArguments } from '../../../app/base/system/keep-private.ts';
import { hashOf, idOf } from '../../../app/catalog/ids.ts';
import { bootService } from '../../../app/clients/cli/boot-service.ts';
import { installService } from '../../../app/clients/cli/serving.ts';
import { awaitingPermission } from '../../../app/services/members/local-network.ts';
import { ChunkIndex } from '../../../app/store/chunk-index.ts';
import { Shelf } from '../../../app/store/shelf.ts';
import { setStartAtLogin } from '../../../main/login-item.ts';
import { giveOwnUuid } from '../../../main/packaging/mach-o.ts';
import { withShellVariables } from '../../../main/shell-variables.ts';
import { RingError } from '../../../p2p/errors.ts';
import { clock, disk } from '../../support/machine.ts';
import { scratchFolder, seededBytes } from '../../support/scratch.ts';
import { projectRoot } from '../../support/tools.ts';

const electron = vi.hoisted(() => ({
  app: { isPackaged: true, setLoginItemSettings: vi.fn(), getLoginItemSettings: () => ({}) },
}));
vi.mock('electron', () => electron);

const xml = new XMLParser({ htmlEntities: true, ignoreAttributes: true });

/** A shelf on a disk that counts its scans and syncs, with timers that fire when they are told to. */
function shelvesOn(platform) {
  const [folder, timers, seen] = [scratchFolder(onTestFinished), [], { scans: 0, syncs: 0, flags: [] }];
  const counting = {
    ...disk,
    readdir(...args) {
      seen.scans++;
      return disk.readdir(...args);
    },
    writeFile(path, bytes, options) {
      seen.flags.push(options.flag);
      return disk.writeFile(path, bytes, options);
    },
    async open(path, flags) {
      const count = async () => void seen.syncs++;
      return Object.assign(await disk.open(path, flags), { sync: count, datasync: count });
    },
  };
  const setTimeout = (work) => {
    timers.push(work);
    return { unref: () => ({}) };
  };
  const log = { error: ({ err }) => expect.unreachable(err) };
  const [dataset, bytes] = [idOf('results'), seededBytes(100)];
  const chunk = (index) => ({ dataset, blob: dataset, index, bytes: 100, hash: hashOf(bytes) });
  return {
    seen,
    chunk,
    open: () => Shelf.open({ clock: { ...clock, setTimeout }, disk: counting }, folder, log, platform),
    write: (shelf, index) =>
      shelf.write({ ...chunk(index), position: index, cache: 'home', wasRead: 0, usedAt: 0 }, bytes),
    passTime: () => timers.splice(0).forEach((work) => void work()),
  };
}

describe('Windows', () => {
  test("a login item's arguments are left for Electron to quote", () => {
    const platform = vi.spyOn(process, 'platform', 'get').mockReturnValue('win32');
    onTestFinished(() => platform.mockRestore());
    setStartAtLogin('C:\\Users\\José Ruiz\\agent', true);
    const args = ['--home=C:\\Users\\José Ruiz\\agent', '--hidden'];
    expect(electron.app.setLoginItemSettings).toHaveBeenCalledWith({ openAtLogin: true, args });
  });

  test.each([
    ['"lab\\josé","S-1-5-21-11-22-33-1001"\r\n', 'S-1-5-21-11-22-33-1001'],
    ['"azuread\\S-1-2-3","S-1-12-1-4-5-6-7"\r\n', 'S-1-12-1-4-5-6-7'],
  ])('a folder is closed to all but its user, the system and administrators', (whoami, user) => {
    expect(icaclsArguments('D:\\larder', whoami).join(' ')).toBe(
      `D:\\larder /inheritance:r /grant:r *${user}:(OI)(CI)F *S-1-5-18:(OI)(CI)F *S-1-5-32-544:(OI)(CI)F /q`,
    );
  });

  test('a store that was idle at shutdown opens with no scan, and one that was being changed is scanned', async () => {
    const { open, write, passTime, seen, chunk } = shelvesOn('win32');
    let shelf = await open();
    const scansAfterShutdown = async () => {
      shelf.abandon();
      seen.scans = 0;
      shelf = await open();
      return seen.scans;
    };
    await write(shelf, 0);
    await shelf.sync();
    passTime();
    expect(await scansAfterShutdown()).toBe(0);

    passTime();
    const writing = write(shelf, 1);
    passTime();
    await writing;
    expect(await scansAfterShutdown()).toBeGreaterThan(0);
    expect([0, 1].map((index) => shelf.get(chunk(index))?.index)).toEqual([0, 1]);

    passTime();
    await shelf.remove([chunk(0)]);
    expect(await scansAfterShutdown()).toBeGreaterThan(0);
    await shelf.close();
  });

  test('no chunk is written while the store cannot take back that it is idle', async () => {
    const { open, write, passTime, seen } = shelvesOn('win32');
    const shelf = await open();
    passTime();
    const wake = vi.spyOn(ChunkIndex.prototype, 'wake').mockImplementation(() => {
      throw new Error('disk is full');
    });
    onTestFinished(() => wake.mockRestore());
    await expect(write(shelf, 0)).rejects.toThrow('disk is full');
    expect(seen.flags).toEqual([]);
    await shelf.close();
  });

  test("every name that the source gives in an agent's directory is known as Larder's, or it would be left open", () => {
    const names = globSync(join(projectRoot, '{app,main,p2p}/**/*.ts')).flatMap((file) =>
      [...readFileSync(file, 'utf8').matchAll(/join\([\w.#]*home, '([^']+)'\)/g)].map(([, name]) => name),
    );
    expect(names).toContain('checks.db');
    expect(names.filter((name) => !isOwnEntry(name))).toEqual([]);
  });

  test.skipIf(process.platform === 'win32')("another home's task is not replaced", async () => {
    const home = scratchFolder(onTestFinished);
    writeFileSync(join(home, 'schtasks'), '#!/bin/sh\n[ "$*" = "/query /tn larder-donor" ]', { mode: 0o755 });
    const platform = vi.spyOn(process, 'platform', 'get').mockReturnValue('win32');
    onTestFinished(() => void [platform.mockRestore(), vi.unstubAllEnvs()]);
    vi.stubEnv('PATH', home);
    await expect(installService({ home }, [], {})).rejects.toThrow('already runs');
    expect(readdirSync(home)).toEqual(['schtasks']);
  });

  test('the task starts at boot, with nobody logged in and no time limit', () => {
    const terms = {
      command: ['C:\\R&D\\larder.exe', 'agent', '--home', 'D:\\'],
      env: {},
      home: 'D:\\',
      user: { name: 'José' },
    };
    const { Task } = xml.parse(bootService(terms, 'win32').content.toString('utf16le').slice(1));
    expect(Task).toMatchObject({
      Triggers: { BootTrigger: '' },
      Principals: { Principal: { UserId: 'José', LogonType: 'S4U' } },
      Settings: { ExecutionTimeLimit: 'PT0S' },
      Actions: { Exec: { Command: '"C:\\R&D\\larder.exe"', Arguments: '"agent" "--home" "D:\\\\"' } },
    });
  });
});

describe('macOS', () => {
  test.skipIf(process.platform === 'win32')('a batch of chunks flushes the drive once', async () => {
    const { open, write, seen } = shelvesOn('darwin');
    const shelf = await open();
    for (let index = 0; index < 20; index++) await write(shelf, index);
    const { O_SYNC } = disk.constants;
    expect(seen.flags.filter((flags) => (flags & O_SYNC) === O_SYNC)).toHaveLength(20);
    seen.syncs = 0;
    await shelf.close();
    expect(seen.syncs).toBe(1);
  });

  test('a join outlasts the Local Network prompt, and names it if it was declined', async () => {
    const joinWhenAllowed = (allowedAt, platform, code = 'unreachable') => {
      let now = 0;
      const sleep = async (ms) => {
        now += ms;
      };
      const join = async () => now >= allowedAt || Promise.reject(new RingError(code, 'No answer.'));
      return awaitingPermission({ monotonic: () => now, sleep }, join, platform).then(
        () => 'joined',
        ({ message }) => message,
      );
    };
    expect(await joinWhenAllowed(30_000, 'darwin')).toBe('joined');
    expect(await joinWhenAllowed(Infinity, 'darwin')).toMatch(/^macOS.*Local Network\. No answer\.$/);
    expect(await joinWhenAllowed(1, 'darwin', 'bad-invitation')).toBe('No answer.');
    expect(await joinWhenAllowed(1, 'linux')).toBe('No answer.');
    expect(memberFindings([{ name: 'nas', isReached: false, tried: [] }], 'darwin')[0].text).toContain('Local Network');
  });

  test('the app gets a UUID of its own, the same in each release, and no other byte changes', () => {
    const words = [0xfeedfacf, 0x0100000c, 0, 2, 2, 40, 0, 0, ...[0x19, 16, 7, 7], ...[0x1b, 24]];
    const stamped = (release, appId) => {
      const program = Buffer.from(Uint32Array.from([...words, ...Array(4).fill(release), 9]).buffer);
      giveOwnUuid(program, appId);
      return [...new Uint32Array(program.buffer)];
    };
    const ours = stamped(41, 'org.larder.desktop');
    expect(ours.toSpliced(words.length, 4)).toEqual([...words, 9]);
    expect(stamped(45, 'org.larder.desktop')).toEqual(ours);
    expect(stamped(41, 'org.example.other')).not.toEqual(ours);
    expect(() => giveOwnUuid(Buffer.alloc(64), 'any')).toThrow('not a Mach-O');
  });

  test("an ad-hoc signed app may load Electron's frameworks", () => {
    const { dict } = xml.parse(readFileSync(join(projectRoot, 'main/packaging/entitlements.plist'))).plist;
    expect(dict.key).toContain('com.apple.security.cs.disable-library-validation');
    expect(dict.true).toHaveLength(dict.key.length);
  });

  test.skipIf(process.platform === 'win32')("an app that Finder started gets the shell's variables", async () => {
    const home = scratchFolder(onTestFinished);
    writeFileSync(join(home, '.bash_profile'), 'echo Welcome; export AWS_PROFILE=lab ELECTRON_RUN_AS_NODE=1');
    onTestFinished(() => void vi.unstubAllEnvs());
    vi.stubEnv('HOME', home).stubEnv('TERM', undefined).stubEnv('ELECTRON_RUN_AS_NODE', undefined);
    const env = await withShellVariables('darwin', '/bin/bash', 120_000);
    expect([env.AWS_PROFILE, env.ELECTRON_RUN_AS_NODE]).toEqual(['lab', undefined]);
    expect(await withShellVariables('darwin', join(home, 'no-such-shell'))).toEqual({ ...process.env });
  });

  test('the daemon runs as the user who installed it', () => {
    const command = ['/Applications/R&D <1>/Larder', 'cli.js', 'agent'];
    const terms = { command, env: { ELECTRON_RUN_AS_NODE: 'yes' }, home: '/Users/josé/agent', user: { name: 'josé' } };
    expect(xml.parse(bootService(terms, 'darwin').content).plist.dict).toEqual({
      key: ['Label', 'UserName', 'ProgramArguments', 'EnvironmentVariables', 'KeepAlive'],
      string: ['org.larder.donor', 'josé'],
      array: { string: command },
      dict: { key: 'ELECTRON_RUN_AS_NODE', string: 'yes' },
      true: '',
    });
  });
});

test("the system's proxy is asked once for a site, and is forgotten when the app goes", async () => {
  const [proxy, closing] = [new SystemProxy(clock), new AbortController()];
  const answers = {
    'https://a.test': 'SOCKS5 s.test:1080; PROXY p.test:3128; DIRECT',
    'https://b.test': 'DIRECT; PROXY p.test:3128',
    'http://a.test': 'HTTPS p.test:443',
  };
  const proxies = () => Promise.all(Object.keys(answers).map((site) => proxy.for(new URL('/data', site))));
  const [questions, asked] = [proxy.questions(closing.signal), []];
  await questions.next();
  const answering = Array.fromAsync(questions, (sites) => {
    for (const site of sites) proxy.answer(site, answers[site]);
    asked.push(...sites);
  });
  for (const _ of [1, 2]) expect(await proxies()).toEqual(['http://p.test:3128', undefined, 'https://p.test:443']);
  expect(asked).toEqual(Object.keys(answers));
  closing.abort();
  await answering.catch(() => {});
  expect(await proxies()).toEqual([undefined, undefined, undefined]);
});
