import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { LOG_FILES, openLog } from '../../../app/agent/system/log.ts';
import { scratchFolder } from '../../support/scratch.ts';

test('the log keeps to three bounded files, across restarts, and to its newest lines', () => {
  const home = scratchFolder(onTestFinished);
  for (let run = 0; run < 20; run++) {
    const log = openLog(home, 1000);
    for (let line = 0; line < 7; line++) log.info({ run, line }, 'Something happened');
  }
  expect(readdirSync(home).sort()).toEqual(LOG_FILES.toSorted());
  for (const name of LOG_FILES) expect(statSync(join(home, name)).size).toBeLessThanOrEqual(1000);
  expect(readFileSync(join(home, 'agent.log'), 'utf8')).toContain('"run":19,"line":6');
});

test.each([
  { err: new Error('Cannot read "ftp://me:p@ss-S3CRET@example.org/a.nc"') },
  { err: new Error('https://example.org/a.nc?X-Amz-Signature=S3CRET&x=1 answered 400') },
  { headers: { authorization: 'Token S3CRET', cookie: 'session="S3CRET"' }, secretAccessKey: 'S3CRET' },
  { reason: 'sent Bearer S3CRET.S3CRET and password=S3CRET' },
  { code: `larder1${'a'.repeat(50)}S3CRET` },
])('a secret that strays into the log is hidden, and the line stays JSON: %#', (fields) => {
  const home = scratchFolder(onTestFinished);
  openLog(home).error(fields, 'Failed');
  const line = readFileSync(join(home, 'agent.log'), 'utf8');
  expect(line).not.toContain('S3CRET');
  expect(JSON.parse(line).msg).toBe('Failed');
});
