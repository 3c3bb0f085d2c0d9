import { arch, homedir, release, type } from 'node:os';
import { join } from 'node:path';
import type { Finding, GovernorReplies } from '../../api/governor.ts';
import { textIfPresent } from '../../base/files.ts';
import { systemFiles } from '../../base/system/files.ts';
import { VERSION } from '../../base/version.ts';
import { withoutSecrets } from '../doctor/secrets.ts';
import { LOG_FILES } from './log.ts';

const MOST_LOG_CHARACTERS = 1_000_000;

/**
 * Plain text, so that its sender can read what they send. It is made from chosen facts, and never from the files
 * that hold keys and logins. It needs no running agent.
 */
export function supportBundle(
  home: string,
  findings: Finding[],
  facts: Record<string, unknown> = {},
  secrets: string[] = [],
): GovernorReplies['supportBundle'] {
  const now = new Date().toISOString();
  const logs = ['start.log', ...LOG_FILES.toReversed()]
    .map((name) => textIfPresent(systemFiles, join(home, name)))
    .join('');
  const sections = {
    Larder: `${VERSION} on ${type()} ${release()} ${arch()}, Node ${process.versions.node}, at ${now}`,
    Findings: findings.map(({ state, name, text }) => `${state}: ${name}: ${text}`).join('\n'),
    ...Object.fromEntries(Object.entries(facts).map(([title, value]) => [title, JSON.stringify(value, null, 2)])),
    Log:
      logs.length > MOST_LOG_CHARACTERS ? logs.slice(logs.indexOf('\n', logs.length - MOST_LOG_CHARACTERS) + 1) : logs,
  };
  const text = Object.entries(sections)
    .map(([title, body]) => `## ${title}\n${body}\n`)
    .join('\n');
  const anonymous = homedir().length > 1 ? text.replaceAll(`${homedir()}/`, '~/') : text;
  return {
    fileName: `larder-support-${now.slice(0, 19).replace(/\D/g, '')}.txt`,
    text: withoutSecrets(anonymous, secrets),
  };
}
