/** Runs `job` one at a time. Callers who arrive during a run share the next one, so each sees a run begun after it. */
export function inTurns<T>(job: () => Promise<T>): () => Promise<T> {
  let last: Promise<unknown> = Promise.resolve();
  let next: Promise<T> | undefined;
  const start = () => {
    next = undefined;
    return job();
  };
  return () => {
    next ??= last.then(start, start);
    last = next;
    return next;
  };
}
