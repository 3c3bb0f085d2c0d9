import {
  chmodSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { decodeDelivery } from '../../app/api/delivery.ts';
import { save } from '../../app/reading/delivery/save.ts';
import { deferrals, startAgent, startRing } from '../support/agents.ts';
import { startMinio, startSshd, startVsftpd } from '../support/archive-servers.ts';
import { startMock } from '../support/archives.ts';
import { machine } from '../support/machine.ts';
import { startNginx } from '../support/nginx.ts';
import { MiB, scratchFolder, seededBytes } from '../support/scratch.ts';
import { writeFiles } from '../support/servers.ts';
import { lacksProgram } from '../support/tools.ts';

const { defer, cleanUp } = deferrals();
const underUmask = (mask) => ({ prefix: ['sh', '-c', `umask ${mask} && exec "$@"`, 'sh'] });
let [ada, bo] = [];
beforeAll(async () => {
  [ada, bo] = await startRing(defer, 2, underUmask('022'));
});
afterAll(cleanUp);

const [OLD, NEWER] = [Date.UTC(2019, 1, 2, 3, 4, 5), Date.UTC(2020, 1, 2, 3, 4, 5)];
// The index comes before its BAM in reading order, so it is written first.
const TREE = { 'bin/run.sh': [0o755, OLD], 'a.bai': [0o644, NEWER], 'a.bam': [0o644, OLD], nothing: [0o644, OLD] };
const withModes = (change) =>
  Object.fromEntries(Object.entries(TREE).map(([path, [mode, time]]) => [path, [change(mode), time]]));
const touch = (path, time) => utimesSync(path, new Date(time), new Date(time));

function makeTree(root = scratchFolder(onTestFinished)) {
  writeFiles(root, { 'bin/run.sh': '#!/bin/sh\n', 'a.bai': 'index', 'a.bam': seededBytes(2 * MiB + 1), nothing: '' });
  for (const folder of ['logs/today', 'bin/spare']) mkdirSync(join(root, folder), { recursive: true });
  for (const [path, [mode, time]] of Object.entries(TREE)) {
    chmodSync(join(root, path), mode);
    touch(join(root, path), time);
  }
  return root;
}

function attributesAt(path) {
  const { mode, mtimeMs } = statSync(path);
  return [mode & 0o7777, Math.round(mtimeMs)];
}

function expectTree(root, expected = TREE) {
  expect(Object.fromEntries(Object.keys(TREE).map((path) => [path, attributesAt(join(root, path))]))).toEqual(expected);
  expect(['logs/today', 'bin/spare'].map((folder) => readdirSync(join(root, folder)))).toEqual([[], []]);
}

const lease = async (agent, ref) => (await agent.cli('path', ref)).stdout.trim();
const urlOf = async (agent, ref) => (await agent.cli('url', ref)).stdout.trim();

test('added files keep modes, times and empty folders, however they are read', async () => {
  await ada.json('add', makeTree(), '--name', 'run');
  expectTree((await bo.get('run')).path);
  expect(attributesAt((await bo.get('run/bin/run.sh')).path)).toEqual(TREE['bin/run.sh']);
  expect(readdirSync((await bo.get('run/bin')).path).sort()).toEqual(['run.sh', 'spare']);

  const folderTimes = new Set();
  for (const _ of [1, 2]) {
    const path = await lease(bo, 'run');
    expectTree(
      path,
      withModes((mode) => mode & 0o555),
    );
    folderTimes.add(attributesAt(join(path, 'bin'))[1]);
    await bo.json('path', 'run', '--release');
  }
  expect(folderTimes.size).toBe(1);

  // As a shared server's user gets it.
  const delivered = bo.newPath();
  await Array.fromAsync(save(machine, await decodeDelivery(await bo.client.delivery({ ref: 'run' })), delivered));
  expectTree(
    delivered,
    withModes((mode) => (mode | 0o020) & ~process.umask()),
  );

  const url = await urlOf(bo, 'run');
  expect((await fetch(`${url}a.bai`, { method: 'HEAD' })).headers.get('last-modified')).toBe(
    new Date(NEWER).toUTCString(),
  );
  const list = async (path) => (await fetch(url + path, { method: 'PROPFIND', headers: { depth: '1' } })).text();
  expect(await list('')).toMatch(new RegExp(`a\\.bam</D:displayname>.*${new Date(OLD).toUTCString()}`));
  expect((await list('')).match(/(?<=displayname>)(bin|logs)(?=<)/g)).toEqual(['bin', 'logs']);
  expect(await list('logs/')).toContain('logs/today/');
  expect(await list('logs/today/')).toContain('<D:collection/>');
});

test('a get over right bytes mends their modes and times, and nothing behind a link', async () => {
  await ada.json('add', makeTree(), '--name', 'mended');
  const { path } = await bo.get('mended');
  const { ino } = statSync(join(path, 'a.bam'));
  chmodSync(join(path, 'bin/run.sh'), 0o644);
  chmodSync(join(path, 'a.bam'), 0o4757);
  for (const file of Object.keys(TREE)) touch(join(path, file), Date.now());
  rmSync(join(path, 'logs'), { recursive: true });
  await bo.json('get', 'mended', '-o', path);
  expectTree(path);
  expect(statSync(join(path, 'a.bam')).ino).toBe(ino);

  const elsewhere = bo.newPath();
  writeFileSync(elsewhere, '#!/bin/sh\n');
  const before = attributesAt(elsewhere);
  rmSync(join(path, 'bin/run.sh'));
  symlinkSync(elsewhere, join(path, 'bin/run.sh'));
  await bo.json('get', 'mended', '-o', path);
  expect(attributesAt(elsewhere)).toEqual(before);
});

test('nothing is setuid or writable by all, whatever the source and the umask', async () => {
  const agent = await startAgent(onTestFinished, underUmask('000'));
  const root = makeTree();
  chmodSync(join(root, 'bin/run.sh'), 0o6777);
  chmodSync(join(root, 'a.bam'), 0o666);
  await agent.json('add', root, '--name', 'open');
  const { path } = await agent.get('open');
  expectTree(
    path,
    withModes((mode) => mode | 0o020),
  );
  expect(attributesAt(join(path, 'logs'))[0]).toBe(0o775);
});

test('adding again makes a version for a mode or an empty folder, and not for a time', async () => {
  const root = makeTree();
  const add = () => ada.json('add', root, '--name', 'again');
  const first = await add();
  touch(join(root, 'a.bam'), NEWER + 123);
  expect((await add()).version).toBe(first.version);
  const chunks = ada.chunkFiles().length + bo.chunkFiles().length;
  chmodSync(join(root, 'a.bam'), 0o755);
  const second = await add();
  expect(second.version).not.toBe(first.version);
  expect(ada.chunkFiles().length + bo.chunkFiles().length).toBe(chunks);
  expect(attributesAt((await bo.get('again/a.bam')).path)).toEqual([0o755, NEWER + 123]);
  mkdirSync(join(root, 'more'));
  expect((await add()).version).not.toBe(second.version);
});

test('the gateway does not call a file unchanged because its new version has an older time', async () => {
  const root = makeTree();
  await ada.json('add', root, '--name', 'back');
  const url = (await urlOf(ada, 'back/a.bai')).replace(/(@|%40)\w+/, '');
  const status = async (header) => (await fetch(url, { headers: { [header]: new Date(NEWER).toUTCString() } })).status;
  expect([await status('if-modified-since'), await status('if-unmodified-since')]).toEqual([304, 200]);
  writeFileSync(join(root, 'a.bai'), 'restored');
  touch(join(root, 'a.bai'), OLD);
  await ada.json('add', root, '--name', 'back');
  expect([await status('if-modified-since'), await status('if-unmodified-since')]).toEqual([200, 412]);
});

test('an edit to a leased file is noticed beside a file from the future', async () => {
  const root = makeTree();
  touch(join(root, 'a.bam'), Date.now() + 1e10);
  await ada.json('add', root, '--name', 'future');
  const file = join(await lease(ada, 'future'), 'a.bai');
  chmodSync(file, 0o644);
  writeFileSync(file, 'INDEX');
  await lease(ada, 'future');
  expect(readFileSync(file, 'utf8')).toBe('index');
});

/** A folder with one file, whose bytes and ETag never change. */
const startSteadyArchive = (headers) =>
  startMock((request, response) =>
    request.url === '/steady/'
      ? response.writeHead(200, { 'content-type': 'text/html' }).end('<title>Index of /</title><a href="f.bin">f</a>')
      : request.url === '/steady/f.bin'
        ? response.writeHead(200, { etag: '"one"', 'content-length': 5, ...headers() }).end('bytes')
        : response.writeHead(404).end(),
  );

test("a file with no time has its version's, from the first get on", async () => {
  const archive = await startSteadyArchive(() => ({ 'last-modified': 'never' }));
  const first = await ada.get(archive.url('steady/'), '--name', 'undated');
  const { createdAt } = await ada.json('info', 'undated');
  for (const path of [first.path, (await bo.get('undated')).path, await lease(bo, 'undated')])
    expect(attributesAt(join(path, 'f.bin'))[1]).toBe(createdAt);
});

test('another Last-Modified with the same ETag is no new version', async () => {
  let time = OLD;
  const archive = await startSteadyArchive(() => ({ 'last-modified': new Date(time).toUTCString() }));
  const list = ada.newPath();
  writeFileSync(list, `${archive.url('steady/f.bin')}\n`);
  const stageList = () => ada.json('stage', '--list', list, '--name', 'listed');
  const [tree, listed] = [await ada.json('stage', archive.url('steady/'), '--name', 'steady'), await stageList()];
  time = NEWER;
  expect((await bo.json('refresh', 'steady')).version).toBe(tree.version);
  expect((await stageList()).version).toBe(listed.version);
  expect(attributesAt((await bo.get('steady/f.bin')).path)[1]).toBe(OLD);
});

test('a mount, whose refresh tells of a changed mode', async () => {
  const root = makeTree();
  const { path, version } = await ada.get(root, '--name', 'mounted');
  expectTree(path);
  expect((await ada.json('refresh', 'mounted')).version).toBe(version);
  chmodSync(join(root, 'bin/run.sh'), 0o644);
  expect((await ada.json('refresh', 'mounted')).difference.changed).toEqual(['bin/run.sh']);
});

test.skipIf(lacksProgram('nginx')).for(['html', 'json'])('HTTP, listed as %s', async (format) => {
  const nginx = await startNginx(onTestFinished, { config: `autoindex on; autoindex_format ${format};` });
  makeTree(nginx.root);
  expectTree(
    (await ada.get(nginx.url(), '--name', format)).path,
    withModes(() => 0o644),
  );
  const { path } = await ada.get(nginx.url(), '--name', `${format}-part`, '--exclude', 'logs');
  expect(['logs', 'bin/spare'].map((folder) => existsSync(join(path, folder)))).toEqual([false, true]);
});

test.skipIf(lacksProgram('vsftpd'))('FTP', async () => {
  const server = await startVsftpd(onTestFinished);
  makeTree(server.root);
  expectTree((await ada.get(server.url(), '--name', 'ftp')).path);
});

test.skipIf(lacksProgram('sshd'))('SFTP, before and after it is shared', async () => {
  const server = await startSshd(onTestFinished);
  makeTree(server.root);
  writeFiles(join(ada.folder, '.ssh'), { known_hosts: server.knownHosts, id_ed25519: readFileSync(server.keyFile) });
  expectTree((await ada.get(server.url(), '--name', 'sftp')).path);
  await ada.json('stage', 'sftp', '--share');
  expectTree((await bo.get('sftp')).path);
});

test.skipIf(lacksProgram('minio'))('S3', async () => {
  const server = await startMinio(onTestFinished);
  await server.makeBucket('lab', ['GetObject', 'ListBucket']);
  await server.put({ 'lab/full/': '', 'lab/full/f.bin': 'bytes', 'lab/empty/': '' });
  const time = Date.parse((await fetch(`${server.endpoint}/lab/full/f.bin`)).headers.get('last-modified'));
  const { path } = await ada.get(server.url('lab/'), '--name', 'bucket');
  const one = await ada.get(server.url('lab/full/f.bin'), '--name', 'object');
  expect([attributesAt(join(path, 'full/f.bin'))[1], attributesAt(one.path)[1]]).toEqual([time, time]);
  expect(readdirSync(join(path, 'empty'))).toEqual([]);
});
