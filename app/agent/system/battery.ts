import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';

/** Whether Linux runs on its own battery. Undefined where there is none to ask about, as on other systems. */
export async function isOnBattery(folder = '/sys/class/power_supply'): Promise<boolean | undefined> {
  const supplies = await Promise.all(
    (await readdir(folder).catch(() => [])).map(async (name) => {
      const read = (fact: string) => readFile(join(folder, name, fact), 'utf8').catch(() => '');
      const facts = await Promise.all(['type', 'scope', 'status', 'online'].map(read));
      const [type, scope, status, online] = facts.map((text) => text.trim());
      return { type, scope, status, online };
    }),
  );
  // A mouse or a headset reports a battery too.
  const own = supplies.filter(({ scope }) => scope !== 'Device');
  const batteries = own.filter(({ type }) => type === 'Battery' || type === 'UPS');
  if (batteries.length === 0) return undefined;
  const isPluggedIn = own.some((each) => !batteries.includes(each) && each.online === '1');
  return !isPluggedIn && batteries.some(({ status }) => status === 'Discharging');
}
