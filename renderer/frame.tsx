import { ArrowDownUp, Database, Gauge, HardDrive, Landmark, Layers, LockKeyhole, Orbit, Settings } from 'lucide-react';
import { useEffect, useRef } from 'react';
import { formatSize } from '../app/base/sizes.ts';
import { useStatus, useTransfers } from './agent/queries.ts';
import { ArchivesPage } from './archives/archives-page.tsx';
import { CachingPage } from './caching/caching-page.tsx';
import { DatasetPage } from './datasets/dataset-page.tsx';
import { DatasetsPage } from './datasets/datasets-page.tsx';
import { DropTarget } from './datasets/drop-target.tsx';
import { DiskPage } from './disks/disk-page.tsx';
import { DisksPage } from './disks/disks-page.tsx';
import { DonationPage } from './donation/donation-page.tsx';
import logo from './logo.svg';
import { RingPage } from './ring/ring-page.tsx';
import { goTo, hrefOf, useRoute } from './routes.ts';
import { QuitButton } from './settings/quit-button.tsx';
import { SettingsPage } from './settings/settings-page.tsx';
import { bridge } from './shell/shell.ts';
import { HoldBanners } from './throttling/holds.tsx';
import { ThrottlingPage } from './throttling/throttling-page.tsx';
import { TransfersPage } from './transfers/transfers-page.tsx';
import { CrashGuard } from './ui/crash-guard.tsx';
import { Meter } from './ui/meter.tsx';
import { Notice } from './ui/states.tsx';

const PAGES = [
  { id: 'datasets', title: 'Datasets', Icon: Database, Page: DatasetsPage, SubjectPage: DatasetPage },
  { id: 'transfers', title: 'Transfers', Icon: ArrowDownUp, Page: TransfersPage },
  { id: 'disks', title: 'Disks', Icon: LockKeyhole, Page: DisksPage, SubjectPage: DiskPage },
  { id: 'donation', title: 'Donation', Icon: HardDrive, Page: DonationPage },
  { id: 'ring', title: 'Ring', Icon: Orbit, Page: RingPage },
  { id: 'throttling', title: 'Throttling', Icon: Gauge, Page: ThrottlingPage },
  { id: 'caching', title: 'Caching', Icon: Layers, Page: CachingPage },
  { id: 'archives', title: 'Archives', Icon: Landmark, Page: ArchivesPage },
  { id: 'settings', title: 'Settings', Icon: Settings, Page: SettingsPage },
] as const;

export function Frame({ outage }: { outage: string | undefined }) {
  const { page, subject } = useRoute();
  const current = PAGES.find(({ id }) => id === page) ?? PAGES[0];
  const { wasRemoved } = useStatus();
  const main = useRef<HTMLElement>(null);

  useEffect(() => {
    addEventListener('keydown', switchPage);
    return () => removeEventListener('keydown', switchPage);
  }, []);

  // Keyboard and screen reader users land on the new page, not on the link that they left.
  useEffect(() => {
    document.title = `${subject ?? current.title} · Larder`;
    if (!main.current?.contains(document.activeElement)) main.current?.focus();
    main.current?.scrollTo(0, 0);
  }, [current, subject]);

  return (
    <div className="frame">
      <Sidebar currentId={current.id} />
      <main ref={main} tabIndex={-1}>
        <div className="page">
          {outage && <Notice tone="warning">{outage}</Notice>}
          {wasRemoved && (
            <Notice tone="warning">
              This computer was removed from its ring and now works alone. To come back, join with a new invitation.
            </Notice>
          )}
          {current.id !== 'throttling' && <HoldBanners />}
          <CrashGuard key={hrefOf(current.id, subject)}>
            {'SubjectPage' in current && subject ? <current.SubjectPage name={subject} /> : <current.Page />}
          </CrashGuard>
        </div>
      </main>
      <DropTarget />
    </div>
  );
}

// Browsers keep these keys for their tabs.
function switchPage(event: KeyboardEvent): void {
  const page = PAGES[Number(event.key) - 1];
  if (bridge && page && (event.ctrlKey || event.metaKey) && !event.altKey) goTo(page.id);
}

function Sidebar({ currentId }: { currentId: string }) {
  const { memberName, members, membersOnline, usedBytes, donatedBytes, paused } = useStatus();
  const activeTransfers = useTransfers().active.length;
  return (
    <header className="sidebar">
      <div className="brand">
        <img src={logo} alt="" width={30} height={30} />
        <span className="words">Larder</span>
      </div>
      <nav aria-label="Pages">
        {PAGES.map(({ id, title, Icon }) => (
          <a key={id} href={hrefOf(id)} title={title} aria-current={id === currentId ? 'page' : undefined}>
            <Icon />
            <span className="words">{title}</span>
            {id === 'transfers' && activeTransfers > 0 && <span className="count">{activeTransfers}</span>}
            {id === 'throttling' && paused && <span className="badge critical">Paused</span>}
          </a>
        ))}
      </nav>
      <div className="this-member">
        <strong className="clipped">{memberName}</strong>
        <span>{members > 1 ? `${membersOnline} of ${members} members online` : 'Not in a ring yet'}</span>
        <Meter label="Donation used" total={donatedBytes} parts={[{ tone: 'ring', amount: usedBytes }]} />
        <span>
          {donatedBytes > 0 ? `${formatSize(usedBytes)} of ${formatSize(donatedBytes)} used` : 'Not donating'}
        </span>
      </div>
      <QuitButton />
    </header>
  );
}
