import { decodeValue } from '../../p2p/log/operation.ts';
import { type Change, change, type RecordLog } from '../../p2p/log/record-log.ts';
import { inGroups } from '../base/runs.ts';
import { DATASET, MOST_LENDERS_IN_RECORD, RECIPE, VERSION } from './records.ts';

/** A version that has files in another dataset's chunks, or in a layout of its own dataset other than its plain one. */
export interface Loan {
  dataset: string;
  manifest: string;
  recipe: string;
}

function loanOf(key: string): Loan {
  const [dataset = '', manifest = '', recipe = ''] = key.split('/');
  return { dataset, manifest, recipe };
}

/** Who borrows from whom, as the logs have it. */
export class Loans {
  readonly #logOf: (dataset: string) => RecordLog;
  // Nothing is struck from these two, so that a removal can still tell whom it concerns. The log says what stands.
  readonly #recordsByLender = new Map<string, Set<string>>();
  readonly #lendersByDataset = new Map<string, Set<string>>();

  constructor(logs: RecordLog[], logOf: (dataset: string) => RecordLog) {
    this.#logOf = logOf;
    for (const { key, value } of logs.flatMap((log) => log.list(RECIPE))) this.#note(key, value.lenders);
  }

  take(changes: Change[]): void {
    for (const { kind, key, value } of changes) {
      if (kind === RECIPE.name) this.#note(key, decodeValue(RECIPE.schema, value)?.lenders ?? []);
    }
  }

  /** Oldest first. */
  recipesOf(dataset: string, manifest: string): string[] {
    if (!this.#lendersByDataset.has(dataset)) return [];
    const records = this.#logOf(dataset).list(RECIPE, `${dataset}/${manifest}/`);
    return [...new Set(records.sort((a, b) => a.clock - b.clock).map(({ key }) => loanOf(key).recipe))];
  }

  /** Those that stand on a lender's chunks. */
  from(lender: string): Loan[] {
    const keys = [...(this.#recordsByLender.get(lender) ?? [])];
    return keys.flatMap((key) => {
      const loan = loanOf(key);
      const log = this.#logOf(loan.dataset);
      const hasVersion = log.get(DATASET, loan.dataset) && log.get(VERSION, `${loan.dataset}/${loan.manifest}`);
      return hasVersion && log.get(RECIPE, key) ? [loan] : [];
    });
  }

  /** The datasets in whose chunks any version of this one has had files. Empty if it has never borrowed. */
  lendersTo(dataset: string): string[] {
    return [...(this.#lendersByDataset.get(dataset) ?? [])];
  }

  lenders(): string[] {
    return [...this.#recordsByLender.keys()];
  }

  borrowers(): string[] {
    return [...this.#lendersByDataset.keys()];
  }

  /** None if the loan stands already. */
  changesFor({ dataset, manifest, recipe }: Loan, lenders: string[]): Change[] {
    if (this.recipesOf(dataset, manifest).includes(recipe)) return [];
    const pages = [...inGroups(lenders, MOST_LENDERS_IN_RECORD)];
    return pages.map((page, at) => change(RECIPE, `${dataset}/${manifest}/${recipe}/${at}`, { lenders: page }));
  }

  #note(key: string, lenders: string[]): void {
    const add = (sets: Map<string, Set<string>>, id: string, item: string) =>
      sets.set(id, (sets.get(id) ?? new Set<string>()).add(item));
    for (const lender of lenders) {
      add(this.#recordsByLender, lender, key);
      add(this.#lendersByDataset, loanOf(key).dataset, lender);
    }
  }
}
