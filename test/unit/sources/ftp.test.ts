import { expect, test } from 'vitest';
import { failure, openArchives } from '../../support/archives.ts';
import { startFtpMock } from '../../support/ftp-mock.ts';
import { seededBytes } from '../../support/scratch.ts';
import { writeFiles } from '../../support/servers.ts';

test('a server that takes two logins and cuts a transfer still gives all twenty files', async () => {
  const files = Object.fromEntries(
    Array.from({ length: 20 }, (_, index) => [`${index}.txt`, seededBytes(100_000, index).toString('hex')]),
  );
  const mock = await startFtpMock(files, { logins: 2, cut: '7.txt' });
  expect(await openArchives().tree(mock.url())).toEqual(files);
  expect(mock.seen.restarts).toHaveLength(1);
  expect(mock.seen.refused).toBeGreaterThan(0);
  expect(mock.seen.refused).toBeLessThan(10);
});

test('with no EPSV, a useless MLSD and a wrong address in PASV, data comes from the control host', async () => {
  const mock = await startFtpMock({ 'a b.txt': 'bytes' }, { pasvHost: '127.0.0.2' });
  expect(await openArchives().tree(mock.url())).toEqual({ 'a b.txt': 'bytes' });
  expect(mock.seen.commands).toEqual(expect.arrayContaining(['EPSV', 'MLSD', 'LIST', 'SIZE']));
});

test('a login comes from netrc, and a line break in a path is not sent', async () => {
  const mock = await startFtpMock({ a: 'bytes' }, { password: 'pw' });
  await expect(openArchives().tree(mock.url())).rejects.toMatchObject(
    failure('login-needed', /^Login needed.*"larder login ftp:\/\/\S+ --user NAME"/),
  );
  const { home, list, tree } = openArchives();
  writeFiles(home, { '.netrc': 'machine 127.0.0.1 login ada password pw' });
  const listing = await list(mock.url());
  expect([listing.files[0].needsLogin, await tree(listing)]).toEqual([true, { a: 'bytes' }]);
  await expect(list(mock.url('a%0D%0ANOOP'))).rejects.toMatchObject(failure('usage'));
});

test('long ranges that hold every login can still check that the file is unchanged', async () => {
  const text = seededBytes(100_000).toString('hex');
  const mock = await startFtpMock({ 'a.txt': text });
  const { fileAt, bytesOf } = openArchives({ timing: { recheckAfterMs: 0 } });
  const file = await fileAt(mock.url('a.txt'));
  expect(file).toMatchObject({ ranged: true, validator: expect.any(String) });
  const starts = [0, 1, 2, 3, 4, 5];
  const got = await Promise.all(starts.map((start) => bytesOf(file, { start, end: start + 10 })));
  expect(got.map(String)).toEqual(starts.map((start) => text.slice(start, start + 10)));
});
