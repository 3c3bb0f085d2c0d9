import { CloudDownload, Download, Pencil, SearchX, Trash2 } from 'lucide-react';
import { useEffect, useState } from 'react';
import { isAdded } from '../../app/api/added.ts';
import type { DatasetInfo } from '../../app/api/views.ts';
import { hasCode } from '../../app/base/errors.ts';
import { formatSize } from '../../app/base/sizes.ts';
import { errorInWindowWords, inWindowWords } from '../../app/base/window-remedies.ts';
import { useAction, useAgent, useTransfers } from '../agent/queries.ts';
import { followRename, goTo } from '../routes.ts';
import { newestFirst, TransferList } from '../transfers/transfer-list.tsx';
import { Button, CopyButton, IconButton } from '../ui/button.tsx';
import { capitalised, formatShare } from '../ui/format.ts';
import { BackLink, Card, Figures, PageHeader } from '../ui/page.tsx';
import { Answer, Empty, Notice } from '../ui/states.tsx';
import { AboutCard, ReadmeCard } from './about.tsx';
import { announce } from './announce.ts';
import { ChunkMap } from './chunk-map.tsx';
import { Custody } from './custody.tsx';
import { DescriptionCard } from './description.tsx';
import { FileBrowser } from './file-browser.tsx';
import { FailedCheck } from './following.tsx';
import { History } from './history.tsx';
import { KeepCard } from './keeping.tsx';
import { NameDialog } from './name-dialog.tsx';
import { OpenFolder } from './open-folder.tsx';
import { ProtectionCard } from './protection.tsx';
import { linkTo } from './refs.ts';
import { RemoveDialog } from './remove-dialog.tsx';
import { RetrieveDialog } from './retrieve-dialog.tsx';
import { Snippets } from './snippets.tsx';
import { Versions } from './versions.tsx';

// Other members' reads patch holes too, and the agent announces only its own.
const LIVE_MS = 1000;

const STATES = {
  full: 'The ring can serve all of it without the archive.',
  partial: 'Part of it is in the ring. The rest will come from the archive.',
  absent: 'None of it is in the ring now. It will come from the archive.',
};

const ADDED_STATES = {
  full: 'The ring can serve all of it. It has no archive, so it is never dropped for room.',
  partial: 'Part of it is on no computer that is serving now, and it has no archive.',
  absent: 'No computer that is serving now has it, and it has no archive.',
};

function stateOf(dataset: DatasetInfo): string {
  if (dataset.isPrivate) return 'Other members do not see it.';
  const state = (isAdded(dataset) ? ADDED_STATES : STATES)[dataset.state];
  const [first, ...others] = dataset.leftOut;
  if (first === undefined) return state;
  return `${state} It lacks ${first}${others.length > 0 ? ' and more' : ''}, which could not be fetched.`;
}

export function DatasetPage({ name }: { name: string }) {
  const info = useAgent('info', { ref: name, followsRename: true }, { everyMs: 2 * LIVE_MS, keepPrevious: true });
  // A version, a path or an address is no name, and stays as it was given.
  const present = info.data && !/[@/:]/.test(name) ? info.data.name : name;
  useEffect(() => {
    if (present !== name) followRename('datasets', present);
  }, [present, name]);
  return (
    <>
      <BackLink page="datasets">All datasets</BackLink>
      {hasCode(info.error, 'unknown-name') ? (
        <>
          <h1>{name}</h1>
          <div className="card">
            <Empty icon={SearchX} title="It is not in the ring" text={errorInWindowWords(info.error)}>
              <Button onClick={() => goTo('datasets')}>Go to Datasets</Button>
            </Empty>
          </div>
        </>
      ) : (
        <Answer to={info}>{(dataset) => <Dataset name={present} dataset={dataset} />}</Answer>
      )}
    </>
  );
}

function Dataset({ name, dataset }: { name: string; dataset: DatasetInfo }) {
  const { barredBy = {} } = dataset;
  const { omissions } = dataset;
  // What follows the name, so that an open dialog follows a rename.
  const [wantedPart, setWantedPart] = useState<string>();
  const setWanted = (ref: string) => setWantedPart(ref.slice(ref.startsWith(name) ? name.length : dataset.name.length));
  const [isRemoving, setRemoving] = useState(false);
  const [isRenaming, setRenaming] = useState(false);
  const map = useAgent('chunkMap', { ref: name }, { everyMs: LIVE_MS });
  const prefixBytes = useAgent('datasetCaching', { ref: name }).data?.prefixBytes;
  const stage = useAction('startTransfer', { onDone: announce });
  const transfers = useTransfers().query.data?.filter(({ label }) => label === name || label.startsWith(`${name}/`));

  return (
    <>
      <PageHeader title={name} text={stateOf(dataset)}>
        {!barredBy.rename && <IconButton label="Rename" icon={Pencil} onClick={() => setRenaming(true)} />}
        {!barredBy.remove && (
          <IconButton label="Remove from the ring" icon={Trash2} onClick={() => setRemoving(true)} />
        )}
        <CopyButton text={linkTo('get', name)}>Copy link</CopyButton>
        <OpenFolder datasetRef={name} />
        {dataset.state !== 'full' && !isAdded(dataset) && (
          <Button
            icon={CloudDownload}
            title="Put it in the ring without saving a file here"
            busy={stage.isPending}
            onClick={() => stage.mutate({ kind: 'stage', ref: name })}
          >
            Cache
          </Button>
        )}
        <Button look="primary" icon={Download} onClick={() => setWanted(name)}>
          Retrieve
        </Button>
      </PageHeader>
      <Custody dataset={dataset} />
      {dataset.notices.length > 0 && <Notice tone="info">{dataset.notices.join('\n')}</Notice>}
      {omissions && (
        <Notice tone="warning">
          {[
            'It lacks part of what its source lists:',
            ...omissions.problems.map((text) => inWindowWords(text, omissions.remedies)),
          ].join('\n')}
        </Notice>
      )}
      <FailedCheck following={dataset.following} />
      <Figures
        figures={[
          ['Size', formatSize(dataset.bytes)],
          ['Cached', formatShare(dataset.cachedBytes, dataset.bytes)],
          ['Files', dataset.files.toLocaleString()],
          ['Protection', `${capitalised(dataset.class)}${dataset.pinned ? ', pinned' : ''}`],
        ]}
      />
      {barredBy.remove && (
        <p className="hint">
          {isAdded(dataset)
            ? `Only ${barredBy.remove}, who added it, may change, rename or remove it.`
            : `It cannot be renamed or removed while ${barredBy.remove} has it pinned.`}
        </p>
      )}
      {dataset.sharesWith.length > 0 && (
        <p className="hint">
          It shares files with {dataset.sharesWith.join(', ')}. Each is stored once, and stays while any of them needs
          it.
        </p>
      )}
      {transfers?.[0] && <TransferList label="Latest transfer" transfers={newestFirst(transfers).slice(0, 1)} />}
      <DescriptionCard dataset={dataset} />
      <AboutCard about={dataset.about} />
      {dataset.isTree && <ReadmeCard key={dataset.version} datasetRef={`${name}@${dataset.version}`} />}
      {dataset.isTree && <FileBrowser key={name} name={name} onRetrieve={setWanted} />}
      <Card title="Who holds it">
        <Answer to={map}>
          {(answer) => <ChunkMap map={answer} prefix={prefixBytes ? prefixBytes / dataset.bytes : undefined} />}
        </Answer>
        {prefixBytes ? (
          <p className="hint">
            The first {formatSize(prefixBytes)}, up to the mark, hide the download of the rest. They are the last to
            make room.
          </p>
        ) : null}
      </Card>
      <KeepCard dataset={dataset} />
      {!dataset.isPrivate && <ProtectionCard dataset={dataset} />}
      <Card title="Open it in your tools">
        <Snippets datasetRef={name} />
      </Card>
      <Versions dataset={dataset} onRetrieve={setWanted} />
      <History dataset={dataset} />
      {wantedPart !== undefined && (
        <RetrieveDialog
          kind="get"
          datasetRef={name + wantedPart}
          staysOnPage
          onClose={() => setWantedPart(undefined)}
        />
      )}
      {isRemoving && (
        <RemoveDialog datasetRef={name} onRemoved={() => goTo('datasets')} onClose={() => setRemoving(false)} />
      )}
      {isRenaming && <NameDialog method="renameDataset" datasetRef={name} onClose={() => setRenaming(false)} />}
    </>
  );
}
