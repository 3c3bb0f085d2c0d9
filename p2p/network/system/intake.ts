import type { OnReadOpts } from 'node:net';
import type { PipeListener } from '../../wire/pipe.ts';

const SCRATCH_BYTES = 16 * 1024;

/**
 * Has a TLS socket read straight into the place where its listener wants it. The socket reports every record,
 * 65,000 of them a GiB, so the listener hears of them together: when the place is full, or the socket has run dry.
 */
export class Intake implements OnReadOpts {
  listener: Omit<PipeListener, 'closed'> | undefined;
  readonly #scratch = Buffer.allocUnsafeSlow(SCRATCH_BYTES);
  #place: Uint8Array | undefined;
  #filled = 0;
  #isReportDue = false;

  readonly buffer = (): Uint8Array => {
    this.#place ??= this.listener?.place();
    return this.#place?.subarray(this.#filled) ?? this.#scratch;
  };

  readonly callback = (length: number): boolean => {
    if (this.#place === undefined) {
      this.listener?.data(this.#scratch.subarray(0, length));
      return true;
    }
    this.#filled += length;
    if (this.#filled === this.#place.length) this.report();
    else if (!this.#isReportDue) {
      this.#isReportDue = true;
      setImmediate(() => {
        this.#isReportDue = false;
        this.report();
      });
    }
    return true;
  };

  report(): void {
    const [place, filled] = [this.#place, this.#filled];
    if (place === undefined || filled === 0) return;
    this.#place = filled < place.length ? place.subarray(filled) : undefined;
    this.#filled = 0;
    this.listener?.data(place.subarray(0, filled));
  }
}
