import { Clock, Pause, Play } from 'lucide-react';
import type { Hold } from '../../app/api/governor.ts';
import { inWindowWords } from '../../app/base/window-remedies.ts';
import { useAction, useStatus } from '../agent/queries.ts';
import { Button } from '../ui/button.tsx';
import { Notice } from '../ui/states.tsx';

const HOUR_SECONDS = 3600;
const TONES: Partial<Record<Hold['cause'], 'warning' | 'error'>> = { 'drive-missing': 'error', 'low-space': 'warning' };

export const toneOf = ({ cause }: Hold) => TONES[cause] ?? 'info';

/** What the owner should know whichever page they are on. */
export function HoldBanners() {
  return useStatus()
    .holds.filter((hold) => toneOf(hold) !== 'info')
    .map((hold) => (
      <Notice key={hold.text} tone={toneOf(hold)}>
        {inWindowWords(hold.text, hold.remedies)}
      </Notice>
    ));
}

/** Shrinking, moving and leaving take as long as the chunks take to reach their new place. */
export function HandOverProgress() {
  const hold = useStatus().holds.find(({ cause }) => cause === 'handing-over');
  return hold ? <Notice tone="info">{inWindowWords(hold.text, hold.remedies)}</Notice> : null;
}

export function PauseButtons() {
  const pause = useAction('pause');
  const resume = useAction('resume');
  const isPaused = useStatus().holds.some(({ cause }) => cause === 'paused');
  return (
    <>
      {!isPaused && (
        <Button icon={Clock} onClick={() => pause.mutate({ seconds: HOUR_SECONDS })}>
          Pause for an hour
        </Button>
      )}
      <Button
        look={isPaused ? 'primary' : 'plain'}
        icon={isPaused ? Play : Pause}
        onClick={() => (isPaused ? resume : pause).mutate({})}
      >
        {isPaused ? 'Resume' : 'Pause'}
      </Button>
    </>
  );
}
