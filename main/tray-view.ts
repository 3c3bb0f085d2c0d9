import type { Hold } from '../app/api/governor.ts';
import type { Status, Transfer } from '../app/api/views.ts';
import { formatSize } from '../app/base/sizes.ts';
import type { Snapshot } from './activity.ts';

export type TrayState = 'idle' | 'busy' | 'paused' | 'trouble';

const MAX_LABEL_LENGTH = 48;

export interface TrayView {
  state: TrayState;
  lines: string[];
  recent: string[];
  /** Absent while no agent answers. */
  offers?: 'pause' | 'resume';
}

export function trayView({ status, trouble, running, recent }: Snapshot): TrayView {
  if (status === undefined) {
    return { state: trouble ? 'trouble' : 'paused', lines: [trouble ? 'Not running' : 'Starting…'], recent: [] };
  }
  const ring = status.members > 1 ? `${status.membersOnline} of ${status.members} members online` : 'Not in a ring yet';
  return {
    state: stateOf(status, running),
    lines: [donationLine(status), ring],
    recent: recent.map(transferLine),
    offers: isHeldBy(status, 'paused') ? 'resume' : 'pause',
  };
}

const isHeldBy = ({ holds }: Status, cause: Hold['cause']) => holds.some((hold) => hold.cause === cause);

function stateOf(status: Status, running: number): TrayState {
  if (isHeldBy(status, 'drive-missing')) return 'trouble';
  if (running > 0) return 'busy';
  return status.paused ? 'paused' : 'idle';
}

function donationLine(status: Status): string {
  if (isHeldBy(status, 'drive-missing')) return 'Drive missing';
  if (status.paused) return isHeldBy(status, 'battery') ? 'Paused on battery' : 'Paused';
  return status.donatedBytes > 0 ? `Donating ${formatSize(status.donatedBytes)}` : 'Not donating';
}

function transferLine({ label, state, doneBytes, totalBytes }: Transfer): string {
  const line = label.replace(/\s+/g, ' ');
  const name = line.length > MAX_LABEL_LENGTH ? `…${line.slice(1 - MAX_LABEL_LENGTH)}` : line;
  // In steps of ten, because some desktops close an open menu when it is replaced.
  const progress = state === 'running' && totalBytes ? `${Math.floor((doneBytes / totalBytes) * 10) * 10}%` : state;
  // A single ampersand would mark a keyboard shortcut.
  return `${name.replaceAll('&', '&&')}: ${progress}`;
}
