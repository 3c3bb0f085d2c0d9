import { powerMonitor } from 'electron';
import type { AgentSupervisor } from './agent-supervisor.ts';

/** On Linux Electron always answers no, and would overrule the agent, which reads the battery there itself. */
const isOnBattery = () => (process.platform === 'linux' ? undefined : powerMonitor.isOnBatteryPower());

/** Tells the agent of the battery and of waking, which it would otherwise notice only later. */
export function reportPower(supervisor: AgentSupervisor): void {
  const report = (onBattery: boolean | undefined, woke = false) => supervisor.tell('power', { onBattery, woke });
  supervisor.on('connected', () => report(isOnBattery()));
  powerMonitor.on('on-battery', () => report(true));
  powerMonitor.on('on-ac', () => report(false));
  powerMonitor.on('resume', () => report(isOnBattery(), true));
}
