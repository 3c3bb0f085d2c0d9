import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  chmodSync,
  copyFileSync,
  cpSync,
  globSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { AgentClient } from '../../../app/api/client.ts';
import { readEndpoint } from '../../../app/api/endpoint.ts';
import { isRunning, nodeTransport } from '../../../app/api/node-transport.ts';
import { cliScript, deferrals, run, startAgent, until } from '../../support/agents.ts';
import { md5 } from '../../support/archives.ts';
import { lacksFuse } from '../../support/folder.ts';
import { lacksNamespaces, makeLan, onHost } from '../../support/namespaces.ts';
import { startNginx } from '../../support/nginx.ts';
import { MiB, scratchFolder, seededBytes, sha256 } from '../../support/scratch.ts';
import { runServer, writeFiles } from '../../support/servers.ts';
import { lacks, lacksProgram, projectRoot } from '../../support/tools.ts';

const NOBODY = 65534;
const data = seededBytes(2 * MiB + 17);

/** Ends the agents that commands started in the background under `folder`. */
async function endAgentsUnder(folder) {
  for (const file of readdirSync(folder, { recursive: true }).filter((path) => path.endsWith('api.json'))) {
    const { pid } = JSON.parse(readFileSync(join(folder, file), 'utf8'));
    if (isRunning(pid)) process.kill(pid, 'SIGKILL');
  }
}

describe.skipIf(lacksProgram('nginx') || lacksNamespaces())('batch jobs on hosts that share a home directory', () => {
  const { defer, cleanUp } = deferrals();
  let [archive, donor, shared, nodes] = [];

  beforeAll(async () => {
    const lan = makeLan(defer);
    const [outside, workstation] = [lan.addHost(), lan.addHost()];
    [archive, donor] = await Promise.all([
      startNginx(defer, { host: outside.address, prefix: outside.prefix }),
      startAgent(defer, onHost(workstation, { trust: [outside.address] })),
    ]);
    shared = scratchFolder(defer);
    nodes = ['node1', 'node2'].map((name) => {
      const [host, local] = [lan.addHost(), scratchFolder(defer)];
      defer(() => endAgentsUnder(local));
      host.exec(`ip route add unreachable ${outside.address}/32`);
      const named = ['unshare', '--uts', 'sh', '-c', 'hostname "$0" && exec "$@"', name];
      const env = { ...donor.env, HOME: shared, XDG_DATA_HOME: '', LARDER_LOCAL_DIR: local };
      return (...args) => run([...host.prefix, ...named, process.execPath, cliScript, ...args], { env, cwd: local });
    });
    await donor.json('stage', archive.put('cold.bin', data), '--lazy');
  });
  afterAll(cleanUp);

  test('are set up once, and a wrong code is not saved', async () => {
    expect((await nodes[0]('job', '--', 'true')).stderr).toContain('Run "larder client"');
    const { code } = await donor.json('invite');
    expect((await nodes[0]('client', code.slice(0, -9))).stderr).toContain('cut short');
    expect(readdirSync(shared)).toEqual([]);
    expect((await nodes[0]('client', code)).status).toBe(0);
  });

  test('50 cold calls and then 50 warm ones all succeed, with one download', async () => {
    for (const round of ['cold', 'warm']) {
      const results = await Promise.all(Array.from({ length: 50 }, (_, at) => nodes[at % 2]('cat', 'cold.bin')));
      const outcomes = new Set(results.map(({ stderr, bytes }) => stderr + sha256(bytes)));
      expect([...outcomes], round).toEqual([sha256(data)]);
    }
    expect(archive.bytesSent()).toBeLessThan(1.05 * data.length);
    expect(readdirSync(join(shared, '.local/share/larder'))).toEqual(['client.json']);
    const members = (await donor.json('members')).map(({ name, donatedBytes }) => `${name} ${donatedBytes}`);
    expect(members.slice(1).sort()).toEqual(['node1 0', 'node2 0']);
  });

  test('a job has a client of its own, which ends with it and is used again by the next', async () => {
    const script = '"$0" "$1" status --json; "$0" "$1" has cold.bin >&2 && exit 7';
    const job = () => nodes[1]('job', '--', 'sh', '-c', script, process.execPath, cliScript);
    const [first, second] = [await job(), await job()];
    expect([first.status, second.status]).toEqual([7, 7]);
    expect(second.json.peerId).toBe(first.json.peerId);
    expect(first.json.peerId).not.toBe((await nodes[1]('status', '--json')).json.peerId);
    await until(() => !readEndpoint(second.json.home));
    await until(async () => (await donor.json('members')).every(({ peerId }) => peerId !== first.json.peerId));
  });

  test('a job lists, adds and serves with no catalog of its own', async () => {
    await donor.json('stage', archive.put('later.bin', 'later'));
    const list = `fetch(process.argv[1]).then((reply) => reply.text()).then(console.log)`;
    const script = `larder() { "$0" "$CLI" "$@"; }; CLI=$1; set -e
      larder status; larder doctor || true; larder ls
      url=$(larder url later.bin); "$0" -e "$2" "\${url%%later.bin*}"; "$0" -e "$2" "\${url%%later.bin*}cold.bin/nothing"
      echo 42 > result.txt; larder add result.txt`;
    const { status, stdout, stderr } = await nodes[0](
      'job',
      '--',
      'sh',
      '-c',
      script,
      process.execPath,
      cliScript,
      list,
    );
    expect(status, stderr).toBe(0);
    expect(stdout.match(/A client keeps no catalog/g)).toHaveLength(2);
    expect(stdout).toMatch(/^cold\.bin .*^later\.bin .*href="[^"]*cold\.bin\/".*"cold\.bin" has no file/ms);
    expect((await donor.cli('cat', 'result.txt')).stdout).toBe('42\n');
    await donor.json('rm', 'result.txt', '--now');
  });

  test('a job uses the library', async () => {
    await donor.json('stage', archive.put('input.bin', data));
    await donor.json('stage', archive.put('wanted', 'wanted'), '--lazy');
    const { exports } = JSON.parse(readFileSync(join(projectRoot, 'package.json'), 'utf8'));
    const program = `import { execFileSync } from 'node:child_process';
      import { has, path, retrieve, stageIn, url } from '${join(projectRoot, exports['.'].default)}';
      const states = [(await has('input.bin')).state, (await has('nothing')).state];
      const staged = await stageIn('wanted');
      const served = await (await fetch(await url('wanted'))).text();
      const refusal = await path('input.bin').catch(({ message }) => message);
      execFileSync(process.execPath, ['${cliScript}', 'donate', '50MB']);
      const paths = [(await retrieve('input.bin')).path, (await path('input.bin')).path];
      console.log(JSON.stringify({ states, staged, served, refusal, paths }));`;
    const script = join(scratchFolder(defer), 'job.mjs');
    writeFileSync(script, program);
    const { stdout, stderr } = await nodes[0]('job', '--', process.execPath, script);
    expect(stdout, stderr).not.toBe('');
    const { paths, refusal, ...rest } = JSON.parse(stdout);
    expect(rest).toMatchObject({ states: ['full', 'absent'], staged: { name: 'wanted', bytes: 6 }, served: 'wanted' });
    expect(refusal).toContain('larder donate');
    expect(paths.map((each) => sha256(readFileSync(each)))).toEqual([sha256(data), sha256(data)]);
    expect(paths[1]).toContain('-job-1');
  });

  test.skipIf(lacksFuse())("a job reads through the folder, which is not the next job's", async () => {
    const tree = ['a.txt', 'sub/b.txt'].map((path) => archive.put(`inputs/${path}`, `${path}\n`));
    writeFiles(donor.folder, { inputs: tree.join('\n') });
    await donor.json('stage', '--list', 'inputs', '--name', 'inputs');
    const job = (script) => nodes[0]('job', '--', 'sh', '-ec', script, process.execPath, cliScript);
    const first = await job(
      '"$0" "$1" mount ring >&2; cat ring/inputs/sub/b.txt; ls ring/inputs ring; ! ls ring/nothing',
    );
    expect(first.status, first.stderr).toBe(0);
    expect(first.stdout).toMatch(/^sub\/b\.txt\nring:\ncold\.bin\n.*inputs\n.*ring\/inputs:\na\.txt\nsub\n$/s);
    const second = await job('ls ring');
    expect([second.status, second.stdout]).toEqual([0, '']);
  });

  test('a client is never a home, even with a local cache and no donor online', async () => {
    await nodes[0]('donate', '100MB');
    expect((await nodes[0]('path', 'cold.bin')).status).toBe(0);
    await donor.donate(0);
    for (const node of nodes) expect((await node('has', 'cold.bin', '--json')).json.home).toBe(donor.peerId);
  });
});

describe.skipIf(lacksProgram('nginx') || lacks('root, to act as another user', process.getuid?.() === 0))(
  'an installed package',
  () => {
    const { defer, cleanUp } = deferrals();
    let [archive, member, folder, installed, home, stopService] = [];
    const env = () => ({ PATH: process.env.PATH, HOME: home, LARDER_SHARED: join(folder, 'run') });
    const asUser = (...args) =>
      run([join(folder, 'node'), ...args], { uid: NOBODY, gid: NOBODY, env: env(), cwd: home });
    const larder = (...args) => asUser(join(installed, 'app/launcher/larder.cjs'), ...args);
    const owner = (...args) =>
      run([process.execPath, cliScript, '--home', join(folder, 'service'), ...args], { env: member.env });

    beforeAll(async () => {
      const config =
        'location /secret/ { if ($http_authorization = "") { return 401; } } location /slow/ { limit_rate 1m; }';
      [archive, member] = await Promise.all([startNginx(defer, { config }), startAgent(defer)]);
      folder = scratchFolder(defer);
      [installed, home] = [join(folder, 'node_modules/larder'), join(folder, 'user')];
      const { files } = JSON.parse(readFileSync(join(projectRoot, 'package.json'), 'utf8'));
      for (const path of globSync([...files, 'package.json'], { cwd: projectRoot }))
        cpSync(join(projectRoot, path), join(installed, path), { recursive: true });
      copyFileSync(process.execPath, join(folder, 'node'));
      mkdirSync(home);
      chmodSync(home, 0o777);
      chmodSync(folder, 0o755);
      const tree = { 'a.bin': data, 'sub/b.txt': 'b', 'sub/empty': '' };
      const list = Object.entries(tree).map(([path, bytes]) => archive.put(`tree/${path}`, bytes));
      writeFiles(member.folder, { list: list.join('\n'), invitation: (await member.json('invite')).code });
      await member.json('stage', '--list', 'list', '--name', 'tree');
      const flags = ['--listen', '127.0.0.1', '--no-mdns', '--shared', '--donate', '200MB'];
      const service = [
        cliScript,
        '--home',
        join(folder, 'service'),
        'agent',
        ...flags,
        '--join-file',
        join(member.folder, 'invitation'),
      ];
      stopService = await runServer([process.execPath, ...service], () => readEndpoint(join(folder, 'service')), {
        env: env(),
      });
      defer(stopService);
    });
    afterAll(cleanUp);

    test("a shared server joins unattended, and its users' own processes write their files", async () => {
      expect((await larder('status', '--json')).json).toMatchObject({ members: 2, donatedBytes: 200e6 });
      expect(await larder('status')).toMatchObject({ status: 0, stdout: expect.stringContaining('2 members') });
      const { json } = await larder('get', 'tree', '--json');
      expect(json).toMatchObject({ path: join(home, 'tree'), bytes: data.length + 1 });
      expect(execFileSync('diff', ['-r', json.path, join(archive.root, 'tree')])).toHaveLength(0);
      expect(statSync(join(json.path, 'a.bin')).uid).toBe(NOBODY);
      const timeIn = (root) => Math.floor(statSync(join(root, 'a.bin')).mtimeMs / 1000);
      expect(timeIn(json.path)).toBe(timeIn(join(archive.root, 'tree')));
      expect((await larder('get', 'tree/a.bin', '-o', join(folder, 'theirs'))).stderr).toContain(
        'permission is denied',
      );
      expect((await larder('get', 'tree/a.bin', '--checksum', `md5:${md5('no')}`)).stderr).toContain(
        'has the checksum',
      );
      writeFileSync(join(home, 'b.txt'), 'x');
      for (const _ of [1, 2]) {
        const { stdout, stderr } = await larder('get', 'tree/sub/b.txt');
        expect(stdout.trim()).toBe(join(home, 'b (2).txt'));
        expect(stderr).toContain('This one goes to "b (2).txt"');
      }
      expect(readdirSync(home).sort()).toEqual(['b (2).txt', 'b.txt', 'tree']);
      expect(await (await fetch(`${(await larder('url', 'tree')).stdout.trim()}sub/b.txt`)).text()).toBe('b');
    });

    test('its users can change nothing, and see nothing that needed a login', async () => {
      const secret = archive.put('secret/key.txt', 'secret');
      expect((await owner('stage', secret.replace('//', '//me:password@'), '--name', 'secret')).status).toBe(0);
      const { requests, feedRequests } = await import('../../../app/api/contract.ts');
      const guest = new AgentClient(nodeTransport(readEndpoint(join(folder, 'run'))));
      const open = [];
      for (const method of Object.keys({ ...requests, ...feedRequests })) {
        const refusal = await guest.call(method, { ref: 'tree' }).catch((error) => error);
        if (refusal?.code !== 'forbidden') open.push(method);
      }
      expect(open.sort().join(' ')).toBe(
        'browse changes chunkMap datasets files gateway has info members readme status url',
      );
      expect((await guest.call('datasets', { asGuest: false })).rows.map(({ name }) => name)).toEqual(['tree']);
      const before = archive.requests().length;
      const refusals = {
        secret: 'unknown-name',
        [secret]: 'login-needed',
        [archive.url('tree/sub/b.txt')]: 'not-trusted',
      };
      for (const [ref, code] of Object.entries(refusals)) {
        await expect(guest.content({ ref })).rejects.toMatchObject({ code });
        expect(await guest.call('has', { ref })).toMatchObject({ state: 'absent', bytes: 0 });
      }
      expect(archive.requests()).toHaveLength(before);
      const { url } = await guest.call('gateway', {});
      expect(await (await fetch(url)).text()).not.toContain('secret');
      expect((await fetch(`${url}secret/key.txt`)).status).toBe(410);
      expect(await (await fetch((await owner('url', 'secret')).stdout.trim())).text()).toBe('secret');
    });

    test('the library retrieves, stages and asks, and its types catch mistakes', async () => {
      const program = `import { has, LarderError, path, retrieve, stageIn, url } from 'larder';
      const home = ${JSON.stringify(member.home)};
      const before = await has('new', { home });
      await stageIn(${JSON.stringify(archive.put('new.bin', data))}, { home, name: 'new' });
      const got = await retrieve('new', { home, output: 'new.out' });
      // @ts-expect-error
      const failure = await stageIn('new', { home, class: 'precious' }).catch((error) => error);
      const states = [before.state, (await has('new', { home })).state];
      const code = failure instanceof LarderError && failure.code;
      console.log(JSON.stringify({ states, got, code, url: await url('new', { home }), lease: await path('new', { home }) }));`;
      writeFiles(folder, { 'use.mjs': program, 'use.mts': program });
      const { json } = await run([process.execPath, 'use.mjs'], { cwd: folder, env: member.env });
      expect(json).toMatchObject({ states: ['absent', 'full'], code: 'usage', got: { path: join(folder, 'new.out') } });
      const copies = [
        readFileSync(json.got.path),
        readFileSync(json.lease.path),
        await (await fetch(json.url)).bytes(),
      ];
      expect(copies.map(sha256)).toEqual(Array(3).fill(sha256(data)));
      const tsc = [
        join(projectRoot, 'node_modules/.bin/tsc'),
        '--strict',
        '--noEmit',
        '--module',
        'nodenext',
        'use.mts',
      ];
      expect(await run(tsc, { cwd: folder })).toMatchObject({ status: 0, stdout: '' });
    });

    test("Ctrl+C deletes a user's unfinished file, from which nothing could go on", async () => {
      expect((await owner('stage', archive.put('slow/long', Buffer.alloc(32 * MiB)), '--lazy')).status).toBe(0);
      const before = readdirSync(home);
      const args = [join(installed, 'app/launcher/larder.cjs'), 'get', 'long'];
      const get = spawn(join(folder, 'node'), args, { uid: NOBODY, gid: NOBODY, env: env(), cwd: home });
      const ending = Promise.all([once(get, 'exit'), text(get.stderr)]);
      await until(() => readdirSync(home).length > before.length);
      get.kill('SIGINT');
      expect(await ending).toEqual([[null, 'SIGINT'], expect.stringContaining('unfinished file is deleted')]);
      expect(readdirSync(home)).toEqual(before);
    });

    test('its users are told when the service is down, and get no agent of their own', async () => {
      await stopService();
      expect((await larder('has', 'tree')).stderr).toContain('shared agent is not running');
      expect(readdirSync(home)).not.toContain('.local');
    });
  },
);
