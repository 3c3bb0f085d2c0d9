import { type Command, Option } from 'commander';
import { POLICIES } from '../../../api/policies.ts';
import { CLASSES } from '../../../base/classes.ts';
import { PAPERS, TRACE_FORMATS } from '../../../simulator/names.ts';

const INPUTS = `
Trace formats (gzip and xz are unpacked):
  csv             the header id,size, and optionally time (seconds or ISO 8601),
                  cost (seconds) and reader; rows are replayed in order of time
  keys            one id on each line
  int32           big-endian 32-bit ids
  oracle-general  libCacheSim's 24-byte records

On one cache, objects are kept whole, and every miss costs the same unless the
trace has costs or you give --archive-rate or --archive-latency. The policy
belady knows the future, and shows how much is left to gain.

An AVT trace has on each line a machine's name, its number of sessions, and each
one's start and end in seconds.

A ring's file needs only "donors". The other values here are the defaults:
  {"donors": [{"count": 8, "donation": "200GB"},
              {"donation": "2TB", "alwaysOn": true}],
   "class": "standard", "localSharePercent": 0, "lanRate": "110MB/s",
   "archiveRate": "10MB/s", "archiveLatencySeconds": 1,
   "prefixes": true, "cooperation": true, "weighing": true, "patching": true}
"copies" or "parity" overrides the class, and "holeRate" is the rate at which one
donor patches from the archive. --capacity scales the donations to that total.`;

const EXAMPLES = `
Examples:
  larder sim --trace reads.csv --policy lru --capacity 500GB
  larder access-log | larder sim --trace - --donors 8 --capacity 1TB,2TB,4TB --plot more-disk.svg
  larder sim paper freeloader`;

const print = (command: Command, { json, text }: { json: unknown; text: string }) => {
  process.stdout.write(`${command.optsWithGlobals().json ? JSON.stringify(json) : text}\n`);
};

export function addSimulatorCommands(program: Command): void {
  const sim = program.command('sim').summary('replay an access trace on a simulated cache or ring');
  sim
    .option('--trace <file>', 'CSV with the header id,size, or another format; - is standard input')
    .option('--policy <names>', `one or more of default, ${POLICIES.join(', ')}, belady; or all`)
    .option('--capacity <sizes>', "one or more sizes, or percentages of the trace's data (default: 1% to 40%)")
    .addOption(new Option('--format <format>', "the trace's format, where it cannot be told").choices(TRACE_FORMATS))
    .option('--object-size <size>', 'the size of each object in a trace that has none (default: 1 byte)')
    .option('--archive-rate <rate>', 'how fast the archive delivers (default: 10MB/s)')
    .option('--archive-latency <seconds>', "the wait for the archive's first byte (default: 1)")
    .option('--donors <count>', 'simulate a ring of this many equal donors')
    .option('--ring <file>', 'simulate the ring that this JSON file describes')
    .addOption(new Option('--class <class>', "the class of a ring's datasets").choices(CLASSES))
    .option('--availability <file>', 'when donors are on: an AVT trace, or "office" for a generated one')
    .option('--seed <number>', "chooses the donors' machines from the availability trace")
    .option('--plot <file>', 'also draw the results as SVG')
    .addHelpText('after', INPUTS)
    .addHelpText('after', EXAMPLES)
    .action(async (options, command) => {
      const { simulate } = await import('../../../simulator/simulate.ts');
      print(command, await simulate(options));
    });
  sim
    .command('paper')
    .description("repeat a paper's experiment")
    .addArgument(sim.createArgument('<name>').choices(PAPERS))
    .argument('[traces...]', 'for default-policy: traces to compare the policies on')
    .option('--scale <share>', 'shrink the experiment, for a quick look', '1')
    .action(async (name, traces, { scale }, command) => {
      const { repeatPaper } = await import('../../../simulator/papers/repeat.ts');
      print(command, await repeatPaper(name, scale, traces));
    });
}
