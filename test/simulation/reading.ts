import { ignore } from '../../p2p/async.ts';

/** Gets `ref` as a user would, and holds what arrives to the model. `expected` is the origin that it must have. */
export async function retrieve(lab, computer, ref, { name, expected } = {}) {
  const { data, promises } = lab;
  const path = `/home/user/output-${++lab.outputs}`;
  const isPromise = promises.watch();
  const meant = promises.meaningsFor(computer).get(ref);
  try {
    const result = await computer.transfer({ kind: 'get', ref, name, path });
    const files = filesAt(computer.drive, path);
    const likely = expected ?? (meant && ((await otherMeaning(lab, computer, result, meant, files)) ?? meant));
    const origin = files.size > 0 ? data.originOf(files, likely) : undefined;
    const what = `${ref} gave ${computer.name}`;
    const isComplete = origin?.states.keys().every((each) => files.has(each) || isToldOf(each, result));
    if (!origin || !isComplete || (expected && origin !== expected)) {
      lab.violate('wrong-byte', `${what} ${origin ? `${files.size} files of ${origin.label}` : 'bytes of no file'}`);
    } else if (!promises.isSameAsBefore(origin, result.version, files)) {
      lab.violate('wrong-byte', `${what} other bytes than version ${result.version} had before`);
    } else if (origin.needsLogin && !lab.hasHadLogin.has(computer)) {
      lab.violate('leak', `${what} ${origin.label}`);
    } else if (meant && meant !== origin && isPromise()) {
      lab.violate('name-changed', `${what} ${meant.label} before, and now gives ${origin.label}`);
    }
    if (origin && isPromise() && !ref.includes('@')) promises.bind(computer, result.name, origin);
    return { ...result, origin };
  } finally {
    for (const each of computer.drive.find('/home/user').entries.keys()) {
      if (each.replace(/^\./, '').split('.')[0] === path.split('/').at(-1)) computer.drive.link(`/home/user/${each}`);
    }
  }
}

/**
 * Resolves to nothing if the read goes through. Otherwise the violation is of `kind`, unless it is the known one: the
 * list of files is gone with members that are off or have left, or with a removal that crossed a read.
 */
export async function failureToRead(lab, computer, ref, kind, expected) {
  const error = await retrieve(lab, computer, ref, { expected }).then(ignore, (thrown) => thrown);
  if (!error) return undefined;
  const files = await computer.call('files', { ref }).catch((thrown) => thrown);
  const isExplained = lab.promises.hasHadRemovals || lab.computers.some(({ isUp }) => !isUp);
  const lacksList = error.code === 'unavailable' && files.code === 'unavailable';
  return { kind: lacksList && isExplained ? 'unreadable' : kind, error };
}

/** A name that has passed from a tree to a part of it gives what looks like the tree with files left out. */
async function otherMeaning({ data }, computer, { name, version }, meant, files) {
  if (files.size >= meant.states.size) return undefined;
  const info = await computer.call('info', { ref: `${name}@${version}` }).catch(ignore);
  return data.sources.find(({ source }) => source === info?.source);
}

/** A tree may lack files if its user is told so. */
const isToldOf = (path, { notices }) => notices.some((each) => each.includes(path) || / and \d+ more/.test(each));

function filesAt(drive, path) {
  const node = drive.find(path);
  if (!node?.entries) return new Map(node ? [['', node.bytes]] : []);
  const files = [...drive.walk(path)].filter((each) => !each.node.entries);
  return new Map(files.map((file) => [file.path.slice(path.length + 1), file.node.bytes]));
}
