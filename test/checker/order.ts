/** One write or deletion that took effect. A deletion's line is only its series and time. */
export interface Applied<Moment> {
  readonly line: string;
  /** Requests are numbered in the order in which they were sent. */
  readonly request: number;
  /** The job's checkpoints when it was sent. */
  readonly checkpoints: Moment;
}

/**
 * Finds where one point went back to an older value. A value that comes back is new if, since the one that it replaces
 * was sent, a checkpoint has had it as the point's last: `wasLast` says so.
 */
export async function stepsBack<Moment>(
  history: readonly Applied<Moment>[],
  wasLast: (line: string, from: Moment, to: Moment) => Promise<boolean>,
): Promise<string[]> {
  const changes = history.filter(({ line }, at) => line !== history[at - 1]?.line);
  const faults: string[] = [];
  for (const [at, { line, request, checkpoints }] of changes.entries()) {
    const before = changes[at - 1];
    if (before === undefined) continue;
    const isRepeat = changes.slice(0, at).some((it) => it.line === line);
    if (request < before.request || (isRepeat && !(await wasLast(line, before.checkpoints, checkpoints))))
      faults.push(`an older value followed a newer: ${line} after ${before.line}`);
  }
  return faults;
}
