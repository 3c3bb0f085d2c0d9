import type { ScheduleRule } from '../../api/governor.ts';

const minutesOf = (time: string) => 60 * Number(time.slice(0, 2)) + Number(time.slice(3));

/** The first rule that applies at `now`, by the wall clock, so that it follows summer time. */
export function ruleAt(schedule: readonly ScheduleRule[], now: Date): ScheduleRule | undefined {
  const [today, minute] = [now.getDay(), 60 * now.getHours() + now.getMinutes()];
  return schedule.find((rule) => {
    const [from, to] = [minutesOf(rule.from), minutesOf(rule.to)];
    if (rule.days.includes(today) && minute >= from && (minute < to || to <= from)) return true;
    return to <= from && rule.days.includes((today + 6) % 7) && minute < to;
  });
}
