import { z } from 'zod';
import { LarderError } from './errors.ts';
import type { Disk, SettingsFile } from './machine.ts';

const FORMAT = 1;

/** A settings file that only its owner can read. Read once, because every request consults it. */
export class PrivateFile<Schema extends z.ZodObject> {
  readonly #schema: Schema;
  readonly #file: SettingsFile;
  #values: z.output<Schema>;

  constructor(disk: Pick<Disk, 'openSettings'>, home: string, name: string, schema: Schema) {
    this.#schema = schema;
    try {
      this.#file = disk.openSettings(home, name);
      const { store } = this.#file;
      if (Number(store.format) > FORMAT) {
        throw new LarderError(
          'newer-format',
          `${this.#file.path} was written by a newer Larder. Upgrade Larder to open it.`,
        );
      }
      z.literal(FORMAT).optional().parse(store.format);
      this.#values = schema.parse(store);
    } catch (error) {
      if (error instanceof LarderError) throw error;
      // A JSON error quotes the text around it, which may be a password.
      const where = error instanceof z.ZodError ? ` at "${error.issues[0]?.path.join('.') || 'format'}"` : '';
      throw new LarderError(
        'disk',
        `${name}.json in ${home} cannot be read${where}. Mend it, or delete it to start afresh.`,
      );
    }
  }

  get values(): z.output<Schema> {
    return this.#values;
  }

  update(changes: Partial<z.input<Schema>>): void {
    const values = this.#schema.parse({ ...this.#values, ...changes });
    this.#file.store = JSON.parse(JSON.stringify({ format: FORMAT, ...values }));
    this.#values = values;
  }
}
