import { inGroups } from '../../../../p2p/groups.ts';
import { LarderError } from '../../../base/errors.ts';
import { linesOf, textOf } from '../../../simulator/traces/files.ts';
import type { Context } from '../context.ts';

const NAMES_AT_A_TIME = 50_000;

export interface BulkFlags {
  exact?: boolean;
  locality?: string;
}

/** `larder has -`: one name a line on standard input. Exits with 0 only if the ring has, or seems to have, them all. */
export async function askMany(context: Context, { exact, locality }: BulkFlags, ref?: '-'): Promise<void> {
  const noNames = new LarderError('usage', 'No dataset was named. Give one, or pipe in one on each line.');
  if (ref === undefined && process.stdin.isTTY) throw noNames;
  const question = { exact, locality: locality === undefined ? undefined : parseLocality(locality) };
  const text = textOf(Buffer.concat(await process.stdin.toArray()));
  if (text === undefined) throw new LarderError('usage', 'Standard input is not text. Give one name on each line.');
  const names = linesOf(text)
    .map((line) => line.trim())
    .filter((line) => line !== '');
  if (ref === undefined && names.length === 0) throw noNames;
  const agent = await context.agent();
  const found: { state: string; holders: { peerId: string; name: string }[]; text: string }[] = [];
  for (const batch of inGroups(names, NAMES_AT_A_TIME)) {
    const { members, answers, answerOf } = await agent.call('hasMany', { names: batch, ...question });
    const spelt = answers.map(({ state, holders: places }) => {
      const holders = places.flatMap((place) => members[place] ?? []);
      return { state, holders, text: `\t${state}\t${holders.map(({ name }) => name).join()}` };
    });
    for (const answer of answerOf.flatMap((place) => spelt[place] ?? [])) found.push(answer);
    if (answers.some(({ state }) => state === 'absent' || state === 'partial')) process.exitCode = 1;
  }
  const rows = context.isJson ? found.map(({ state, holders }, at) => ({ name: names[at], state, holders })) : [];
  context.print(rows, () => found.map(({ text }, at) => names[at] + text).join('\n'));
}

function parseLocality(text: string): { distance: number; threshold: number } {
  const [, distance, percent] = /^(\d+):(\d+)%?$/.exec(text) ?? [];
  if (distance !== undefined) return { distance: Number(distance), threshold: Number(percent) / 100 };
  throw new LarderError('usage', `"${text}" is not a locality check. Write DISTANCE:PERCENT, such as 1:50.`);
}
