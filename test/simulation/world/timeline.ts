import { Heap } from '../../../app/store/eviction/policies/heap.ts';

const FIRST_MONDAY_MORNING = Date.UTC(2027, 0, 4, 9);

/** Virtual time. One event runs at a time, and every promise that it settles runs before the next. */
export class Timeline {
  now = 0;
  eventsRun = 0;
  #leapt = 0;
  #made = 0;
  #waiting = new Heap((a, b) => a.at < b.at || (a.at === b.at && a.id < b.id));

  get wallClock() {
    return FIRST_MONDAY_MORNING + this.#leapt + Math.floor(this.now);
  }

  /** Hours pass and no timer notices, as when every machine is suspended. */
  leap(ms) {
    this.#leapt += ms;
  }

  after(delayMs, work) {
    const event = { id: ++this.#made, at: this.now + delayMs, work };
    this.#waiting.set(event);
    return event;
  }

  cancel(event) {
    if (event) this.#waiting.take(event.id);
  }

  sleep(delayMs) {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  /** Lets time pass until `story` has settled. */
  run(story) {
    let isOver = false;
    const { promise, resolve, reject } = Promise.withResolvers();
    story.then(resolve, reject).finally(() => {
      isOver = true;
    });
    const turn = () => {
      if (isOver) return;
      const event = this.#waiting.firstUnspared(() => false);
      if (!event) return reject(new Error('The story waits for something that will never happen'));
      this.cancel(event);
      this.now = event.at;
      this.eventsRun++;
      setImmediate(turn);
      event.work();
    };
    setImmediate(turn);
    return promise;
  }
}
