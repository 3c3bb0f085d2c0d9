// Backing up an agent's directory, and restoring it onto an empty drive. Backup tools pass over the store.
import { HOME, STORE } from './world/computer.ts';

export const BACKUP_ACTIONS = {
  'back-up': (lab, computer) => ({
    tell: 'backs up',
    async work() {
      const files = [...computer.drive.walk(HOME)].filter(({ path, node }) => !node.entries && !path.startsWith(STORE));
      lab.backups.set(
        computer,
        files.map(({ path, node }) => ({ path, bytes: node.database?.image() ?? node.bytes })),
      );
    },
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
          computer.kill({ isPowerCut: true });
          lab.promises.harm(computer);
          lab.promises.dismiss(computer);
          lab.hasRestored = true;
          computer.drive.link(HOME, undefined);
          computer.drive.fill();
          for (const { path, bytes } of backup) {
            if (!isKeysOnly || path.endsWith('/identity.json')) computer.drive.save(path, bytes);
          }
          return lab.install(computer);
        }),
    };
  },
};
