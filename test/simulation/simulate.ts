import { createHash } from 'node:crypto';
import { parseArgs } from 'node:util';
import { z } from 'zod';
import { sum } from '../../app/base/runs.ts';
import { formatDuration } from '../../app/base/sizes.ts';
import { KNOWN_FAULTS } from './known-faults.ts';
import { runLab } from './lab.ts';
import { labsFrom } from './labs.ts';
import { VIOLATIONS } from './promises.ts';
import { shorten } from './shorten.ts';

const KINDS = Object.keys(VIOLATIONS);
const USAGE = `npm run simulate -- [--seed N] [--steps N] [--members N] [--minutes N] [--allow KIND]... [--only KIND] [--verbose]
KIND is one of: ${KINDS.join(', ')}. --allow also takes "known" and "all". See docs/development.md.`;
const whole = (least, most = Number.MAX_SAFE_INTEGER) => z.coerce.number().pipe(z.int().min(least).max(most));
const optionsSchema = z.object({
  seed: whole(0).default(1),
  steps: whole(1).optional(),
  members: whole(2, 27).default(6),
  minutes: z.coerce.number().positive().optional(),
  allow: z.array(z.enum([...KINDS, 'known', 'all'])).default([]),
  only: z.enum(KINDS).optional(),
  verbose: z.boolean().optional(),
});

function readOptions() {
  const options = Object.fromEntries(Object.keys(optionsSchema.shape).map((name) => [name, { type: 'string' }]));
  try {
    const given = parseArgs({
      options: {
        ...options,
        allow: { type: 'string', multiple: true },
        verbose: { type: 'boolean' },
        help: { type: 'boolean' },
      },
    });
    if (given.values.help) {
      console.log(USAGE);
      process.exit(0);
    }
    return optionsSchema.parse(given.values);
  } catch (error) {
    const [issue] = error.issues ?? [];
    console.error(issue ? `--${issue.path[0]} is wrong. ${issue.message}.` : error.message);
    console.error(USAGE);
    process.exit(2);
  }
}

const count = (number, noun) => `${number} ${noun}${number === 1 ? '' : 's'}`;
const clockOf = (ms) => new Date(ms).toISOString().slice(11, 23);
const lineOf = ({ at, text, outcome }) => `  ${clockOf(at)}  ${text}${outcome ? `  → ${outcome}` : ''}`;
const logLineOf = ({ at, computer, message, fields: { err, ...fields } }) =>
  lineOf({ at, text: `    ${computer.name} logs: ${message} ${err?.message ?? ''} ${JSON.stringify(fields)}` });

async function report(plan, run, { kind }) {
  console.log(`Seed ${plan.seed} breaks a promise (${kind}): ${VIOLATIONS[kind]}. Shortening its story...`);
  const shortest = await shorten(plan, run, kind);
  const logged = [];
  const { story } = await runLab(shortest.plan, { stopsAt: kind, onLog: (entry) => verbose && logged.push(entry) });
  const lines = [
    ...story.map((line) => [line.at, lineOf(line)]),
    ...logged.map((entry) => [entry.at, logLineOf(entry)]),
  ];
  console.log(
    `\n${lines
      .sort(([a], [b]) => a - b)
      .map(([, line]) => line)
      .join('\n')}\n`,
  );
  const known = KNOWN_FAULTS.find((each) => each.kind === kind);
  if (known) console.log(`This kind is a known fault: ${known.fault}. "--allow known" passes over it.`);
  console.log(`Again: npm run simulate -- --seed ${plan.seed} --members ${members} --only ${kind}`);
}

const { seed: firstSeed, minutes, steps = minutes ? Infinity : 1000, members, allow, only, verbose } = readOptions();
const meaningOf = { known: KNOWN_FAULTS.map(({ kind }) => kind), all: KINDS };
const allowed = only ? KINDS.filter((kind) => kind !== only) : allow.flatMap((each) => meaningOf[each] ?? each);
const endAt = performance.now() + 60_000 * (minutes ?? Infinity);
const digest = createHash('sha256');
const [counts, seedsByViolation] = [{}, {}];
let [labs, taken, failures, virtualMs] = [0, 0, 0, 0];
let failure;

// Labs are short, so that a failure is quick to repeat. Each has the seed after the last one's.
for await (const { plan, run: complete } of labsFrom(firstSeed, members)) {
  const isTooLong = taken + sum(Object.values(complete.counts)) > steps;
  const run = isTooLong ? await runLab(plan, { mostSteps: steps - taken }) : complete;
  digest.update(run.digest);
  labs++;
  failures += run.failures;
  virtualMs += run.virtualMs;
  for (const [kind, times] of Object.entries(run.counts)) {
    counts[kind] = (counts[kind] ?? 0) + times;
    taken += times;
  }
  for (const { kind } of run.violations) seedsByViolation[kind] = [...(seedsByViolation[kind] ?? []), plan.seed];
  const violation = run.violations.find(({ kind }) => !allowed.includes(kind));
  if (violation) failure = [{ ...plan, steps: plan.steps.slice(0, run.stepsTaken) }, run, violation];
  if (failure || taken >= steps || performance.now() >= endAt) break;
}
if (failure) await report(...failure);
process.exitCode = failure ? 1 : 0;

const byKind = Object.entries(counts).sort(([, a], [, b]) => b - a);
console.log(
  `${taken} actions and faults in ${count(labs, 'lab')} of ${members} members, over ${formatDuration(virtualMs / 1000)} of virtual time`,
);
console.log(`${failures} of the actions were refused or failed, with an error`);
console.log(byKind.map(([kind, times]) => `${kind} ${times}`).join(', '));
for (const [kind, seeds] of Object.entries(seedsByViolation)) {
  const verdict = allowed.includes(kind) ? 'allowed' : 'BROKEN';
  console.log(`${kind} (${verdict}) in ${count(seeds.length, 'lab')}: seed ${seeds.slice(0, 8).join(', ')}`);
}
console.log(`${failure ? 'Failed' : 'Passed'}. The digest of all that happened:\n${digest.digest('hex')}`);
