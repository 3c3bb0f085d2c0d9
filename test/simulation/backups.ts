// Backing up an agent's directory, restoring it onto an empty drive, and copying it to another computer. Backup tools pass over the store.
import { HOME, STORE } from './world/computer.ts';

export const imageOf = ({ drive }) =>
  [...drive.walk(HOME)]
    .filter(({ path, node }) => !node.entries && !path.startsWith(STORE))
    .map(({ path, node }) => ({ path, bytes: node.database?.image() ?? node.bytes }));

/** What the computer had is gone, and it starts with these files. */
function startFrom(lab, computer, files) {
  computer.kill({ isPowerCut: true });
  lab.promises.harm(computer);
  lab.promises.dismiss(computer);
  computer.drive.link(HOME, undefined);
  computer.drive.fill();
  for (const { path, bytes } of files) computer.drive.save(path, bytes);
  return lab.install(computer);
}

export const BACKUP_ACTIONS = {
  'back-up': (lab, computer) => ({
    tell: 'backs up',
    work: () => void lab.backups.set(computer, imageOf(computer)),
  }),

  restore(lab, computer, dice) {
    const backup = lab.backups.get(computer);
    if (!backup) return;
    const isKeysOnly = dice.chance(0.3);
    return {
      tell: `loses its drive, and restores ${isKeysOnly ? 'identity.json' : 'its backup'}`,
      alone: computer,
      work: () =>
        lab.promises.revoking(() => {
          lab.hasRestored = true;
          return startFrom(
            lab,
            computer,
            backup.filter(({ path }) => !isKeysOnly || path.endsWith('/identity.json')),
          );
        }),
    };
  },

  clone(lab, computer, dice) {
    const copy = dice.pick(lab.desktops.filter((each) => each !== computer && !lab.joined.has(each)));
    if (!copy) return;
    return {
      tell: `has its directory copied to ${copy.name}`,
      alone: copy,
      work: () =>
        lab.promises.revoking(async () => {
          const [wasJoined, hadRestored] = [lab.joined.has(computer), lab.hasRestored];
          if (wasJoined) lab.joined.add(copy);
          if (lab.hasHadLogin.has(computer)) lab.hasHadLogin.add(copy);
          lab.backups.delete(copy);
          // Until they are parted, each is to the ring like the other restored from a backup.
          lab.hasRestored ||= wasJoined;
          await startFrom(lab, copy, imageOf(computer));
          if (copy.peerId !== computer.peerId) lab.hasRestored = hadRestored;
        }),
    };
  },
};
