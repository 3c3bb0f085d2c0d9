import Conf from 'conf';
import { z } from 'zod';
import { LarderError } from './errors.ts';

const FORMAT = 1;

/** A `conf` file that only its owner can read. Read once, because every request consults it. */
export class PrivateFile<Schema extends z.ZodObject> {
  readonly #schema: Schema;
  readonly #conf: Conf;
  #values: z.output<Schema>;

  constructor(home: string, name: string, schema: Schema) {
    this.#schema = schema;
    try {
      this.#conf = new Conf({
        cwd: home,
        configName: name,
        configFileMode: 0o600,
        accessPropertiesByDotNotation: false,
      });
      if (Number(this.#conf.get('format')) > FORMAT) {
        throw new LarderError(
          'newer-format',
          `${this.#conf.path} was written by a newer Larder. Upgrade Larder to open it.`,
        );
      }
      z.literal(FORMAT).optional().parse(this.#conf.get('format'));
      this.#values = schema.parse(this.#conf.store);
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
    this.#conf.store = JSON.parse(JSON.stringify({ format: FORMAT, ...values }));
    this.#values = values;
  }
}
