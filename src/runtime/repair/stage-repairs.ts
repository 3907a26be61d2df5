import { inSteps } from "../../base/clock.js";
import { HaltError, MemoryError } from "../../base/errors.js";
import { formatTime } from "../../base/format.js";
import { Reach, windowOfPoint } from "../../engine/results/reach.js";
import { firstOpenAt, isSameWindowing } from "../../engine/windows/assigner.js";
import { compileQuery } from "../../query/query.js";
import { hasStages } from "../../query/plan/stages.js";
import type { Repair } from "../checkpoint/checkpoint.js";
import { versionAt } from "../checkpoint/definition-versions.js";
import { isStagedHere, type QueryRecomputation, stageSourceOf } from "./recompute.js";
import { OPEN_WINDOWS, withRecomputesInJob } from "./recomputed-windows.js";
import type { RepairContext, Repairs } from "./repairs.js";
import { owedBefore, repairForSkipped } from "./skipped-sessions.js";
import { type Spread, spreadOf } from "./spread.js";
import { StageRun } from "./stage-run.js";
import { pointsToMs, type StageSpan, stageSpans } from "./stage-spans.js";

interface Task {
  /** The queue's entries as they were at the start. None where it is to warm the job's own stages. */
  readonly repairs: readonly Repair[];
  readonly closedMs: number;
  readonly ended: Promise<void>;
  outcome?: PromiseSettledResult<Spread>;
}

/**
 * Computes a query's stages again, beside the job's own work. Cold ones are warmed from the closed windows. A repair is
 * spread: it is joined in the queue by those of the windows that it bears on, and at the same instant the job's stages are
 * replaced if it bears on them. So a crash leaves all of that to do again, or none.
 */
export class StageRepairs {
  readonly #context: RepairContext;
  readonly #repairs: Repairs;
  readonly #stop = new AbortController();
  #task: Task | undefined;
  /** The last task has come up to the job's stages, but those had gone on. */
  #wasOvertaken = false;
  /** What the job's stages have skipped up to this closed time has been seen to. */
  #skippedAtMs: number;

  constructor(context: RepairContext, repairs: Repairs) {
    this.#context = context;
    this.#repairs = repairs;
    this.#skippedAtMs = context.exchange.closedMs(context.place);
  }

  /** Whether it, or a repair, is reading Kafka. */
  get isRunning(): boolean {
    return this.#task !== undefined || this.#repairs.isRunning;
  }

  /** Warms the stages or spreads the repairs where that is due, and otherwise lets the repairs go on. */
  async step(commandsOffset: number, mayStart: boolean): Promise<void> {
    const [task, repairs, { chain }] = [this.#task, this.#repairs, this.#context.engine];
    if (task?.outcome !== undefined) await this.#finish(task, task.outcome);
    if (this.#task !== undefined) return;
    if (!repairs.isRunning && (chain.isCold || this.#unspread().length > 0)) {
      const job = mayStart ? repairs.recomputationAt(commandsOffset) : undefined;
      if (job !== undefined) this.#start(job, chain.isCold ? [] : this.#unspread());
      return;
    }
    const wasRunning = repairs.isRunning;
    await repairs.step(commandsOffset, mayStart);
    // A point that the job gave meanwhile would seem to the repair to be one that no longer holds.
    chain.isHeld = repairs.isRunning && (wasRunning ? chain.isHeld : this.#mayGiveRepaired());
  }

  /** Queues what is owed for the sessions that have ended unwritten since the last call. */
  repairSkipped(): void {
    const { engine, versions } = this.#context;
    const { skippedAtMs } = engine.chain;
    if (skippedAtMs <= this.#skippedAtMs) return;
    this.#skippedAtMs = skippedAtMs;
    const repair = repairForSkipped(engine.chain, versions);
    if (repair && !this.#unspread().some((it) => it.startMs === repair.startMs)) this.#repairs.add([repair]);
  }

  async close(): Promise<void> {
    this.#stop.abort();
    await this.#task?.ended;
  }

  #unspread(): Repair[] {
    const { versions } = this.#context;
    const unspread = this.#repairs.due.filter(({ isSpread }) => isSpread !== true);
    if (unspread.length === 0 || !versions.some(({ definition }) => hasStages(definition))) return [];
    return unspread.sort((a, b) => a.startMs - b.startMs);
  }

  #mayGiveRepaired(): boolean {
    const { engine, exchange, place } = this.#context;
    const { assigner } = engine.operator;
    const pendingMs = assigner.start(windowOfPoint(assigner, engine.chain.pendingFromMs(exchange.closedMs(place))));
    return engine.chain.hasOwnTimes && this.#repairs.due.some(({ startMs }) => startMs >= pendingMs);
  }

  #start(job: QueryRecomputation, repairs: readonly Repair[]): void {
    const { engine, exchange, place, wake } = this.#context;
    const closedMs = exchange.closedMs(place);
    const reachesLive = (repairs.at(-1)?.startMs ?? -Infinity) >= this.#firstHeldMs(closedMs);
    engine.chain.isHeld = !engine.chain.isEmpty && (this.#wasOvertaken || reachesLive);
    const work = engine.chain.isCold ? this.#warm(job) : this.#spread(job, repairs);
    const ended = Promise.allSettled([work]).then(([outcome]) => {
      task.outcome = outcome;
      wake();
    });
    const task: Task = (this.#task = { repairs, closedMs, ended });
  }

  /** The start of the first window on which the job's stages surely depend. */
  #firstHeldMs(closedMs: number): number {
    const reach = new Reach(this.#context.engine.query);
    return firstOpenAt(reach.assigner, reach.backFrom(closedMs));
  }

  async #warm(given: QueryRecomputation): Promise<Spread> {
    const { signal } = this.#stop;
    const { query } = this.#context.engine;
    const job = await withRecomputesInJob(given, signal, OPEN_WINDOWS);
    const span = stageSpans(job.versions, job.closed).at(-1) as StageSpan;
    const parts = { ...stageSourceOf({ ...job, definition: query.definition }, signal), query, span };
    return { starts: [], run: await StageRun.whole(parts, span.closedMs) };
  }

  async #spread(given: QueryRecomputation, repairs: readonly Repair[]): Promise<Spread> {
    const { signal } = this.#stop;
    const { engine, exchange } = this.#context;
    const job = await withRecomputesInJob(given, signal, { fromMs: repairs[0]?.startMs ?? Infinity, toMs: Infinity });
    let all: Spread = { starts: [] };
    const spans = stageSpans(job.versions, job.closed);
    for (const span of spans) {
      const { definition, assigner } = span;
      if (!isStagedHere(definition, exchange.share)) continue;
      const changed = repairs
        .filter(({ startMs }) => startMs >= Math.max(span.originMs, span.tracedFromMs))
        .filter(({ startMs }) =>
          isSameWindowing(versionAt(job.versions, startMs)?.definition ?? definition, definition),
        )
        .map(({ startMs }) => assigner.firstStartingFrom(startMs))
        .filter((number) => assigner.end(number) <= span.closedMs);
      const isLive = span === spans.at(-1);
      const query = isLive ? engine.query : compileQuery(definition);
      const parts = { ...stageSourceOf({ ...job, definition }, signal), query, span };
      const own = await spreadOf({ ...parts, span: { ...span, toMs: pointsToMs(spans, span) } }, changed);
      // What `weir recompute` has made before the span stays as it is.
      const starts = own.starts.filter((it) => it >= span.fromMs || !versionAt(job.versions, it)?.recomputed);
      all = {
        starts: all.starts.concat(starts, await owedBefore(engine.chain.context, parts, changed)),
        run: isLive ? own.run : undefined,
      };
    }
    return all;
  }

  async #finish({ repairs, closedMs }: Task, outcome: PromiseSettledResult<Spread>): Promise<void> {
    const { world, engine, exchange, place } = this.#context;
    const { chain } = engine;
    [this.#task, chain.isHeld] = [undefined, false];
    if (outcome.status === "rejected") return this.#giveUp(repairs, closedMs, outcome.reason);
    const { starts, run } = outcome.value;
    this.#wasOvertaken = run !== undefined && closedMs !== exchange.closedMs(place);
    if (this.#wasOvertaken) return;
    if (run !== undefined) {
      await inSteps(chain.continueWith(run.chain), world.clock);
      this.#skippedAtMs = closedMs;
    }
    this.#repairs.spread(repairs, starts);
  }

  #giveUp(repairs: readonly Repair[], closedMs: number, error: unknown): void {
    const { world, engine } = this.#context;
    if (!(error instanceof HaltError)) throw error;
    if (!engine.chain.isCold) return this.#repairs.giveUp(repairs, error.message);
    // More memory mends this, whereas what the stages forget is gone.
    if (error instanceof MemoryError) throw error;
    engine.restartStages(closedMs);
    world.report({
      kind: "notice",
      message: `Query ${engine.name} goes on without the windows before ${formatTime(engine.chain.context.fromMs)}. ${error.message}`,
      remedy: "Points that need those are left out.",
    });
  }
}
