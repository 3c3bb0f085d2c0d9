// Loaded into an agent with --import. On SIGUSR2 it reads $FAILURES: { aheadMs, slowFolder, slowMs }.
import fs, { readFileSync } from 'node:fs';
import promises from 'node:fs/promises';
import { syncBuiltinESMExports } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';

let failures = {};
process.on('SIGUSR2', () => {
  failures = JSON.parse(readFileSync(process.env.FAILURES, 'utf8'));
});

const realNow = Date.now;
Date.now = () => realNow() + (failures.aheadMs ?? 0);

const isSlow = (path) => failures.slowFolder && String(path).startsWith(failures.slowFolder);
for (const name of ['open', 'readFile', 'stat', 'statfs']) {
  const real = promises[name];
  promises[name] = async (path, ...rest) => {
    if (isSlow(path)) await sleep(failures.slowMs);
    return real(path, ...rest);
  };
}
const { openSync } = fs;
fs.openSync = (path, ...rest) => {
  if (isSlow(path)) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, failures.slowMs);
  return openSync(path, ...rest);
};
syncBuiltinESMExports();
