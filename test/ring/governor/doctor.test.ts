import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { getPriority } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { deferrals, startAgent, startRing, until, untilOnline } from '../../support/agents.ts';
import { lacksNamespaces, makeLan, onHost } from '../../support/namespaces.ts';
import { MiB, seededBytes, sha256 } from '../../support/scratch.ts';
import { freePort } from '../../support/servers.ts';
import { lacksProgram } from '../../support/tools.ts';

const finding = (name, state, words) => ({ name, state, text: expect.stringMatching(words) });

test('a removed member is told so, and not that all is well', async () => {
  const [ada, bob] = await startRing(onTestFinished, 2);
  await ada.call('removeMember', { member: bob.peerId, force: true });
  const ofMembers = async () =>
    (await bob.cli('doctor', '--json')).json.findings.filter(({ name }) => name === 'Members');
  await until(async () => (await ofMembers()).some(({ text }) => text.includes('removed this machine')));
  expect(await ofMembers()).toEqual([finding('Members', 'problem', /removed this machine/)]);
});

test('a dead proxy is named, a bundle holds no secret, and an agent that cannot start is explained', async () => {
  const proxy = `127.0.0.1:${await freePort()}`;
  const agent = await startAgent(onTestFinished, { governor: {}, env: { https_proxy: `http://me:hunter2@${proxy}` } });
  expect(getPriority(agent.pid)).toBeGreaterThanOrEqual(10);
  const { code } = await agent.call('invite');
  const { status, json } = await agent.cli('doctor', '--json', '--bundle');
  expect([status, json.ok]).toEqual([1, false]);
  expect(json.findings).toContainEqual({
    ...finding('Proxy', 'problem', `${proxy} refuses`),
    remedies: [expect.objectContaining({ kind: 'set-network' })],
  });

  const bundle = readFileSync(json.bundle, 'utf8');
  const inFiles = ['identity.json', 'api.json'].flatMap((name) =>
    readFileSync(join(agent.home, name), 'utf8').match(/[\w+/-]{32,}/g),
  );
  expect(bundle).toContain('"msg":"Started"');
  for (const secret of ['hunter2', code, ...inFiles.filter((each) => each !== agent.peerId)])
    expect(bundle).not.toContain(secret);
  expect(statSync(json.bundle).mode & 0o77).toBe(0);
  // Linux keeps a priority for each thread, and the disk's follows it. Those that start later inherit theirs.
  // A worker may end between the listing and the question.
  const threads = () => (process.platform === 'linux' ? readdirSync(`/proc/${agent.pid}/task`) : []);
  await expect.poll(() => threads().filter((each) => getPriority(Number(each)) < 10), { timeout: 30_000 }).toEqual([]);

  await agent.stop();
  writeFileSync(join(agent.home, 'governor.json'), '{"up": "fast"}');
  const broken = await agent.cli('doctor', '--json', '--bundle', 'help.txt');
  expect(broken.json.findings).toEqual([finding('Agent', 'problem', /governor.json .* at "up"/)]);
  expect(readFileSync(broken.json.bundle, 'utf8')).toContain('"msg":"Stopped"');
});

describe.skipIf(lacksNamespaces() || lacksProgram('nft'))('three machines with no multicast', () => {
  const { defer, cleanUp } = deferrals();
  let hosts, a, b, c;
  const findings = async (agent) => (await agent.cli('doctor', '--json')).json.findings;
  beforeAll(async () => {
    const lan = makeLan(defer);
    hosts = [lan.addHost(), lan.addHost(), lan.addHost()];
    [a, b, c] = await startRing(
      defer,
      hosts.map((host, at) => onHost(host, { donate: at === 2 ? '1GB' : 0 })),
    );
  });
  afterAll(cleanUp);

  test('a blocked port is named at both ends, and limits hold on the slower way', async () => {
    expect((await findings(b)).filter(({ state }) => state !== 'ok')).toEqual([]);
    const content = seededBytes(4 * MiB);
    writeFileSync(join(c.folder, 'data'), content);
    const { bulkPort } = await c.json('status');
    hosts[2].exec('nft add table inet wall');
    hosts[2].exec('nft add chain inet wall input { type filter hook input priority 0 ; }');
    hosts[2].exec(`nft add rule inet wall input tcp dport ${bulkPort} reject with tcp reset`);
    await c.json('add', 'data');
    const [there, here] = await Promise.all([findings(b), findings(c)]);
    expect(there).toContainEqual(finding('Ports', 'warning', `port ${bulkPort} of .* is blocked`));
    expect(here).toContainEqual(finding('Ports', 'problem', `cannot connect to this machine's TCP port ${bulkPort}`));

    await b.json('throttle', '--down', '3MB');
    const read = await b.get('data');
    expect(b.log()).toContain('bulk lane is blocked');
    expect(sha256(read.content)).toBe(sha256(content));
    expect(read.seconds).toBeGreaterThan((0.5 * content.length) / 3e6);
  });

  test('members find each other without their inviter, whose absence is explained', async () => {
    await Promise.all([a.stop(), b.stop()]);
    await b.start();
    await untilOnline([b, c]);
    expect(await findings(b)).toContainEqual(finding('Members', 'warning', `nothing listens at ${hosts[0].address}`));
  });
});
