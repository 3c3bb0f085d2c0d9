import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { startAgent } from '../../support/agents.ts';
import { projectRoot } from '../../support/tools.ts';

/** A stopped agent, whose home is marked as the unit marks it. */
async function stoppedService() {
  const agent = await startAgent(onTestFinished);
  onTestFinished(() => agent.cli('stop').then(() => {}));
  await agent.stop();
  const unit = readFileSync(join(projectRoot, 'docs', 'larder.service'), 'utf8');
  const [, marker] = /^ExecStartPre=.* touch \/var\/lib\/larder\/(.+)$/m.exec(unit);
  writeFileSync(join(agent.home, marker), '');
  return agent;
}

test("an administrator's command waits for a service that is starting", async () => {
  const service = await stoppedService();
  const early = service.json('status');
  await sleep(2000);
  await service.start();
  expect((await early).pid).toBe(service.pid);
});

test("an administrator's command starts no agent in place of a service that is down", async () => {
  const service = await stoppedService();
  const { status, json } = await service.cli('status', '--json');
  expect([status, json.error?.code]).toEqual([1, 'no-agent']);
  expect(json.error.message).toContain('systemctl status larder');
  expect(existsSync(join(service.home, 'start.log'))).toBe(false);
});
