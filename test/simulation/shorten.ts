import { runLab } from './lab.ts';

const MOST_TRIES = 300;

/** Leaves out steps for as long as the same kind of promise still breaks. Returns the shortest run found. */
export async function shorten(plan, run, kind) {
  let best = { plan, run };
  let tries = 0;
  async function attempt(steps) {
    if (++tries > MOST_TRIES) return false;
    const shorter = { ...plan, steps };
    const result = await runLab(shorter, { stopsAt: kind });
    const stillBreaks = result.violations.some((each) => each.kind === kind);
    if (stillBreaks) best = { plan: { ...shorter, steps: steps.slice(0, result.stepsTaken) }, run: result };
    return stillBreaks;
  }

  await attempt(plan.steps);
  await attempt(best.plan.steps.map((step) => ({ ...step, overlapsAfterMs: undefined })));
  for (let size = Math.ceil(best.plan.steps.length / 3), wasShortened = false; ; wasShortened = false) {
    for (let end = best.plan.steps.length; end > 0; end = Math.min(end - size, best.plan.steps.length)) {
      const { steps } = best.plan;
      if (await attempt([...steps.slice(0, Math.max(0, end - size)), ...steps.slice(end)])) wasShortened = true;
    }
    if (size <= 1 && !wasShortened) return best;
    size = Math.ceil(size / 2);
  }
}
