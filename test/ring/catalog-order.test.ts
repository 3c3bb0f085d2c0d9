import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { deferrals, startRing } from '../support/agents.ts';
import { startNginx } from '../support/nginx.ts';
import { MiB, seededBytes } from '../support/scratch.ts';
import { lacksProgram } from '../support/tools.ts';

const CLOSED_FOLDER = 'location /closed/ { if ($http_authorization != "Bearer open-sesame") { return 401; } }';

describe.skipIf(lacksProgram('nginx'))('the catalog, sorted by what donors hold', () => {
  const { defer, cleanUp } = deferrals();
  let nginx, ada, bo;
  const namesBy = async (agent, request) => (await agent.call('datasets', request)).rows.map(({ name }) => name);
  // A slow answer is used again for a while.
  const eventually = (read) => expect.poll(read, { timeout: 70_000, interval: 200 });

  beforeAll(async () => {
    [nginx, [ada, bo]] = await Promise.all([startNginx(defer, { config: CLOSED_FOLDER }), startRing(defer, 2)]);
    await ada.json('stage', nginx.put('absent', seededBytes(MiB, 1)), '--lazy');
    await ada.json('stage', nginx.put('whole', seededBytes(MiB, 2)));
    for (const seed of [3, 4]) nginx.put(`half/${seed}`, seededBytes(2 * MiB, seed));
    writeFileSync(join(ada.folder, 'list'), [3, 4].map((seed) => nginx.url(`half/${seed}`)).join('\n'));
    await ada.json('stage', '--list', 'list', '--name', 'half', '--lazy');
    for (const agent of [ada, bo]) await agent.get('half/3');
  });
  afterAll(cleanUp);

  test('goes by the share that is cached, counts a copy once, and pages', async () => {
    const { rows, total, gaps } = await bo.call('datasets', { sort: 'cached', descending: true });
    expect(rows.map(({ name, cachedBytes, bytes }) => [name, cachedBytes / bytes])).toEqual([
      ['whole', 1],
      ['half', 0.5],
      ['absent', 0],
    ]);
    expect([total, gaps]).toEqual([3, { unmeasured: 0, silentDonors: 0 }]);
    expect(await namesBy(bo, { sort: 'cached', offset: 1, limit: 1 })).toEqual(['half']);
    expect(await namesBy(bo, { sort: 'cached', query: 'whole' })).toEqual(['whole']);
  });

  test("follows another member's reads", async () => {
    const byUse = () => namesBy(bo, { sort: 'lastUsedAt', descending: true });
    expect(await byUse()).toEqual(['half', 'whole', 'absent']);
    await ada.get('whole');
    await eventually(byUse).toEqual(['whole', 'half', 'absent']);
    await ada.get('half/4');
    await eventually(() => namesBy(bo, { sort: 'cached', descending: true })).toEqual(['half', 'whole', 'absent']);
  });

  test('has what needed a login for its own member alone', async () => {
    await ada.call('saveLogin', { archive: nginx.url(), kind: 'token', secret: 'open-sesame' });
    await ada.get(nginx.put('closed/cohort', 'id\n1\n'));
    await eventually(() => namesBy(ada, { sort: 'lastUsedAt', descending: true, limit: 1 })).toEqual(['cohort']);
    expect(await bo.call('datasets', { sort: 'lastUsedAt' })).toMatchObject({ total: 3, gaps: { silentDonors: 0 } });
  });
});
