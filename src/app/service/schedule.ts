import { schedule } from "node-cron";

/** crontab fires when either day field matches, unless one begins with `*`. node-cron needs both, so each gets a task. */
function patternsOf(cron: string): string[] {
  const fields = cron.trim().split(/\s+/);
  const days = [fields.at(-3) ?? "*", fields.at(-1) ?? "*"];
  if (days.some((field) => /^[*?]/.test(field))) return [cron];
  return [fields.with(-3, "*").join(" "), fields.with(-1, "*").join(" ")];
}

/** Calls `fire` whenever crontab would, until the function that it returns is called. */
export function onSchedule(cron: string, fire: () => void): () => Promise<unknown> {
  let lastMs = NaN;
  const fireOnce = ({ date }: { date: Date }): void => {
    if (date.getTime() === lastMs) return;
    lastMs = date.getTime();
    fire();
  };
  const tasks = patternsOf(cron).map((pattern) => schedule(pattern, fireOnce, { suppressMissedWarning: true }));
  // A busy process misses the exact second, and late is better than never.
  for (const task of tasks) task.on("execution:missed", fireOnce);
  return () => Promise.all(tasks.map(async (task) => task.destroy()));
}
