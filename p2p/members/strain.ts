const MOST_UTILIZATION = 0.5;

/** Whether this process has lately had more to do than it could keep up with. Its deadlines then pass through its own fault. */
export class Strain {
  #before = performance.eventLoopUtilization();
  #last = this.#before;

  /** Since the tick before last. */
  get isHigh(): boolean {
    return performance.eventLoopUtilization(this.#before).utilization > MOST_UTILIZATION;
  }

  tick(): void {
    [this.#before, this.#last] = [this.#last, performance.eventLoopUtilization()];
  }
}
