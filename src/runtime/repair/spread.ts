/** Where the events of closed windows have changed, stages carry that on to other points. This finds out to which. */
import { Independence, Reach, windowOfPoint } from "../../engine/results/reach.js";
import { StageRun, type StageRunParts } from "./stage-run.js";

export interface Spread {
  /** The starts of the windows whose points may have changed. */
  readonly starts: number[];
  /** Set where what the stages hold at the span's end has changed too. It stands there, and is closed. */
  run?: StageRun;
}

/** `changed` are the numbers of windows that the span's stages have had, in order. */
export async function spreadOf(parts: StageRunParts, changed: readonly number[]): Promise<Spread> {
  const { assigner } = parts.span;
  const { hasOwnTimes } = new Reach(parts.query);
  const spread: Spread = { starts: [] };
  const isChanged = new Set(changed);
  for (let shortRun: StageRun | undefined, at = 0; at < changed.length;) {
    // All of a row of changed windows are repaired, so without own times only what follows the last is unknown.
    while (!hasOwnTimes && changed[at + 1] === (changed[at] as number) + 1) at++;
    const first = changed[at] as number;
    const run = await StageRun.warm(parts, assigner.end(hasOwnTimes ? first - 1 : first), shortRun);
    const found = await followChange(run, parts, first, isChanged).finally(() => run.close());
    shortRun = found === undefined ? run : undefined;
    if (found === undefined) continue;
    for (const startMs of found.starts) spread.starts.push(startMs);
    spread.run = found.run;
    while (assigner.end(changed[at] ?? Infinity) <= run.closedMs) at++;
  }
  return spread;
}

/** Goes on until the stages no longer depend on any changed window. It gives nothing where the run began too late. */
async function followChange(
  run: StageRun,
  { span }: StageRunParts,
  changed: number,
  isChanged: ReadonlySet<number>,
): Promise<Spread | undefined> {
  const { assigner } = span;
  const { chain, closedMs: warmMs } = run;
  const own = assigner.firstStartingFrom(span.fromMs);
  const first = windowOfPoint(assigner, chain.pendingFromMs(warmMs));
  let independence = new Independence(chain.stages, assigner.end(changed));
  const isOver = (): boolean => run.closedMs >= assigner.end(changed) && independence.holdsAt(run.closedMs);
  while (!isOver() && run.closedMs < span.closedMs) {
    const window = await run.stepOne();
    if (run.hasWithheld(warmMs)) return undefined;
    const number = assigner.firstStartingFrom(window.startMs);
    if (isChanged.has(number)) independence = new Independence(chain.stages, run.closedMs);
  }
  const last = chain.hasOwnTimes
    ? assigner.lastStartingBy(run.closedMs - 1)
    : assigner.firstEndingAfter(run.closedMs) - 1;
  const starts: number[] = [];
  const end = Math.min(last + 1, assigner.firstStartingFrom(span.toMs));
  // Stages that took over from others have given points of earlier windows too, back to their origin.
  const hasTakenOver = run.closedMs > (span.tookOverMs ?? Infinity);
  const from = Math.max(first, hasTakenOver ? assigner.firstStartingFrom(span.originMs) : own);
  for (let number = from; number < end; number++) starts.push(assigner.start(number));
  return { starts, run: isOver() ? undefined : run };
}
