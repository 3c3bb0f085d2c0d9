import { utimesSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, onTestFinished, test } from 'vitest';
import { addressOf, stateOf } from '../../../app/archives/identity.ts';
import { startMinio } from '../../support/archive-servers.ts';
import { AWKWARD_FILES, failure, md5, openArchives, own, startMock } from '../../support/archives.ts';
import { startNginx } from '../../support/nginx.ts';
import { MiB, seededBytes } from '../../support/scratch.ts';
import { writeFiles } from '../../support/servers.ts';
import { lacksProgram } from '../../support/tools.ts';

const data = seededBytes(MiB);
const keyOf = (file) => `${addressOf(file.url)} ${stateOf(file)}`;

/** A source's files, as a member that has never asked finds them in a ring that has seen `seen`. */
async function filesOf(source, seen = [], { archives, list } = openArchives()) {
  const knownAt = async (url) => seen.filter((file) => addressOf(file.url) === addressOf(url));
  const found = [];
  for (const file of (await list(source, {}, { ...own, knownAt })).files) {
    const facts = file.ranged === undefined && (await archives.probe(file, own, await knownAt(file.url)));
    found.push({ ...file, ...facts });
  }
  return found;
}

describe.skipIf(lacksProgram('nginx'))('from nginx', () => {
  async function requestsDuring(nginx, work) {
    await nginx.settled();
    const before = nginx.requests().length;
    await work();
    await nginx.settled();
    return nginx.requests().slice(before);
  }

  test.each(['', 'etag off;', 'max_ranges 0;', 'autoindex_format json;', 'autoindex_format json; max_ranges 0;'])(
    'a tree and its files are found again with no file bytes, and with the same facts (%s)',
    async (config) => {
      const nginx = await startNginx(onTestFinished, { config: `autoindex on; ${config}` });
      const files = { ...AWKWARD_FILES, README: 'r', 'page.html': '<html>', empty: '', 's/.zarray': '{}', 's/0': '0' };
      writeFiles(nginx.root, files);
      const seen = await filesOf(nginx.url());
      const alone = (known) => Promise.all(seen.map(async ({ url }) => (await filesOf(url, known))[0]));
      const cold = await alone([]);
      expect(cold.map(keyOf)).toEqual(seen.map(keyOf));
      const requests = await requestsDuring(nginx, async () => {
        expect(await filesOf(nginx.url(), seen)).toEqual(seen);
        expect(await alone(seen)).toEqual(cold);
      });
      expect(requests.filter(({ path, bytes }) => path.slice(1) in files && bytes > 0)).toEqual([]);
    },
  );

  test.each(['', 'max_ranges 0;'])('known or not, a file costs one request (%s)', async (config) => {
    const nginx = await startNginx(onTestFinished, { config });
    const url = nginx.put('a', data);
    const seen = await filesOf(url);
    const opened = openArchives();
    const heads = await requestsDuring(nginx, async () => {
      for (let time = 0; time < 3; time++) await filesOf(url, seen, opened);
    });
    expect(heads.map(({ method }) => method)).toEqual(['HEAD', 'HEAD', 'HEAD']);
    expect(new Set(heads.map(({ connection }) => connection)).size).toBeLessThan(3);
    if (config === '') expect(nginx.requests()).toHaveLength(4);
  });

  test('a file that has changed, gone or been locked is not taken for the known one', async () => {
    const nginx = await startNginx(onTestFinished, {
      config: 'location = /locked { auth_basic x; auth_basic_user_file users; }',
    });
    writeFiles(nginx.root, { '../users': 'ada:{PLAIN}pw\n', a: 'old', locked: 'old' });
    for (const name of ['a', 'locked']) utimesSync(join(nginx.root, name), 1e9, 1e9);
    const [old] = await filesOf(nginx.url('a'));
    expect(await filesOf(nginx.put('a', 'new'), [old])).toEqual(await filesOf(nginx.url('a')));
    const { archives } = openArchives();
    const probe = (path) => archives.probe({ path, url: nginx.url(path) }, own, [old]);
    await expect(probe('gone')).rejects.toMatchObject(failure('archive-missing'));
    await expect(probe('locked')).rejects.toMatchObject(failure('login-needed'));
    archives.logins.save({ host: '127.0.0.1', kind: 'password', user: 'ada', secret: 'pw' });
    expect(await probe('locked')).toMatchObject({ validator: old.validator, needsLogin: true });
    await nginx.settled();
    expect(nginx.requests().filter(({ path, status }) => path === '/locked' && status < 300)).toMatchObject([
      { method: 'HEAD' },
    ]);
  });

  test('a file with mirrors is confirmed by its size', async () => {
    const nginx = await startNginx(onTestFinished);
    const file = { path: 'a', url: nginx.put('a', data), mirrors: [nginx.url('b')], checksum: `md5:${md5(data)}` };
    const facts = await openArchives().archives.probe(file, own);
    const probe = async () => expect(await openArchives().archives.probe(file, own, [facts])).toEqual(facts);
    expect(await requestsDuring(nginx, probe)).toMatchObject([{ method: 'HEAD' }]);
  });
});

test.skipIf(lacksProgram('minio'))('an object is one file in a listing, alone and over plain HTTP', async () => {
  const minio = await startMinio(onTestFinished);
  await minio.makeBucket('open', ['GetObject', 'ListBucket']);
  await minio.makeBucket('closed');
  const names = [...Object.keys(AWKWARD_FILES), 'y=1/a+b,c~.nc'];
  await minio.put({ ...Object.fromEntries(names.map((name) => [`open/${name}`, name])), 'open/empty': '' });
  await minio.put({ 'closed/a': 'a' });
  const seen = await filesOf(minio.url('open/'));
  for (const file of seen) {
    const typed = `${minio.endpoint}/open/${file.path.replace(/[%#?]/g, encodeURIComponent)}`;
    for (const url of [file.url, typed]) {
      const cold = await filesOf(url);
      expect(cold.map(keyOf)).toEqual([keyOf(file)]);
      expect(await filesOf(url, seen)).toEqual(cold);
    }
  }
  const env = { AWS_ENDPOINT_URL: minio.endpoint, AWS_ACCESS_KEY_ID: minio.accessKeyId };
  const withKeys = () => openArchives({ env: { ...env, AWS_SECRET_ACCESS_KEY: minio.secretAccessKey } });
  const guarded = await filesOf('s3://closed/a', [], withKeys());
  expect(await filesOf('s3://closed/a', guarded, withKeys())).toEqual(guarded);
});

describe('from stand-ins', () => {
  const known = [{ size: 5, validator: 'etag:1', ranged: false }];
  const headers = { etag: '"1"', 'content-length': 5 };
  const methodsOf = (mock) => mock.requests.map(({ method }) => method).join(' ');
  const probing =
    (mock, { archives } = openArchives()) =>
    (path, states = known) =>
      archives.probe({ path, url: mock.url(path) }, own, states);

  test("an S3 object, and the sample of a prefix's objects, draw no bytes", async () => {
    const listing =
      '<ListBucketResult><Contents><Key>a</Key><Size>5</Size><ETag>1</ETag></Contents></ListBucketResult>';
    const mock = await startMock(({ url }, response) =>
      url.includes('list-type') ? response.end(listing) : response.writeHead(200, headers).end('bytes'),
    );
    const env = { AWS_ENDPOINT_URL: `http://${mock.host}`, AWS_ACCESS_KEY_ID: 'id', AWS_SECRET_ACCESS_KEY: 'secret' };
    const seen = [{ ...known[0], url: mock.url('bucket/a') }];
    for (const source of ['s3://bucket/a', 's3://bucket/']) await filesOf(source, seen, openArchives({ env }));
    expect(methodsOf(mock)).toBe('HEAD GET HEAD');
  });

  test.each([403, 404, 405, 500, 'cut'])('a HEAD that meets %s gives way to GET, and is not repeated', async (how) => {
    const mock = await startMock(({ method }, response) => {
      if (method === 'GET') response.writeHead(200, headers).end('bytes');
      else if (how === 'cut') response.destroy();
      else response.writeHead(how).end();
    });
    const probe = probing(mock);
    expect(await probe('a')).toEqual(known[0]);
    expect(methodsOf(mock)).toBe('HEAD GET');
    for (const name of ['b', 'c', 'd']) expect(await probe(name)).toEqual(known[0]);
    // One more is the test of whether HEAD can stand in where Range is ignored.
    expect(methodsOf(mock).match(/HEAD/g)).toHaveLength(2);
  });

  test.each([{ 'content-length': 0 }, { etag: '"2"' }, { etag: 'W/"1"' }])(
    'a HEAD with %o is not believed',
    async (odd) => {
      const mock = await startMock(({ method }, response) =>
        response.writeHead(200, { ...headers, ...(method === 'HEAD' && odd) }).end('bytes'),
      );
      expect(await probing(mock)('a')).toEqual(known[0]);
      expect(methodsOf(mock)).toBe('HEAD GET');
    },
  );

  test('an open HEAD does not make a guarded file public, nor a page data', async () => {
    const mock = await startMock(({ method, url }, response) => {
      if (url === '/page.nc') response.writeHead(200, { ...headers, 'content-type': 'text/html' }).end('<div>');
      else response.writeHead(method === 'HEAD' ? 200 : 401, headers).end('bytes');
    });
    const probe = probing(mock);
    await expect(probe('a', [{ ...known[0], needsLogin: true }])).rejects.toMatchObject(failure('login-needed'));
    await expect(probe('page.nc')).rejects.toMatchObject(failure('archive-refused', /web page/));
  });

  test('a gzip file labelled as compressed is confirmed, and a reply to be unpacked is not', async () => {
    const packed = gzipSync('{}');
    const mock = await startMock((_, response) =>
      response.writeHead(200, { ...headers, 'content-encoding': 'gzip', 'content-length': packed.length }).end(packed),
    );
    const states = [{ ...known[0], size: packed.length }];
    expect(await probing(mock)('a.gz', states)).toEqual(states[0]);
    expect((await probing(mock)('a.json', states)).size).toBeUndefined();
    expect(methodsOf(mock)).toBe('HEAD HEAD GET');
  });
});
