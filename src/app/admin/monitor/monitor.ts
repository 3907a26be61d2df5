import type { Clock } from "../../../base/clock.js";
import type { DeadLetter } from "../../../engine/ledger/dead-letter.js";
import type { Reason } from "../../../base/event.js";
import type { JobEvent } from "../../../runtime/status/events.js";
import { leads, type ReplicaStatus } from "../../../runtime/task/replica.js";
import { lagOf, type Problem, type ShardStatus, shownPartOf, type TaskStatus } from "../../../runtime/status/status.js";
import type { Cause } from "../../../operations/control/causes.js";
import { adviceOn } from "../../../operations/control/findings.js";
import { conditionOf, type JobVerdict, type Safe, verdictOf } from "../../../operations/control/verdict.js";
import type { PointLedger } from "../../../engine/state/ledger.js";
import { type Chore, CHORES } from "./chores.js";
import { Totals } from "./totals.js";

export const SAMPLE_MS = 2000;
const SAMPLES_MAX = 300;
const CHECKPOINTS_MAX = 6;
const QUOTE_BYTES_MAX = 500;

export interface HistoryEntry {
  readonly atMs: number;
  readonly eventsPerSecond: number;
  readonly lag: number;
  readonly buffered: number;
}

export interface TakenCheckpoint {
  /** Set where the job has several. */
  readonly shard?: number;
  readonly sequence: number;
  readonly atMs: number;
  readonly bytes: number;
  readonly durationMs: number;
}

export interface ShownShard extends ShardStatus {
  /** Whether this replica has it. */
  readonly isHere: boolean;
  /** Known of those that it has. */
  readonly lastCheckpoint?: TakenCheckpoint;
}

export interface ShownProblem extends Pick<Problem, "destination"> {
  readonly cause: Cause;
  readonly sinceMs: number;
  readonly advice: string;
  /** It may quote a point or a key, so it needs the token. */
  readonly message?: string;
}

export interface QuotedLetter extends Pick<DeadLetter, "id" | "reason" | "message" | "timeMs"> {
  readonly value: string;
}

/** What `/api/status` gives. The task's part is there on the owner alone. */
export interface Report extends JobVerdict, Partial<Omit<TaskStatus, "problems" | "symptoms" | "baselines">> {
  readonly job: string;
  readonly role: ReplicaStatus["role"];
  readonly nowMs: number;
  readonly lag?: number;
  readonly shards?: readonly ShownShard[];
  /** The outages among the findings, in the same order. */
  readonly problems: readonly ShownProblem[];
  readonly failingChores: readonly Chore[];
  /** This replica's, newest first. */
  readonly checkpoints: readonly TakenCheckpoint[];
  readonly history: readonly HistoryEntry[];
  /** The last dead letter of each reason. It needs the token. */
  readonly lastDeadLetters?: readonly QuotedLetter[];
}

/** Remembers a little of a replica's past, and reports on its present. */
export class Monitor {
  readonly #job: string;
  readonly #status: () => ReplicaStatus;
  readonly #clock: Clock;
  readonly #isFailing: (chore: Chore) => boolean;
  readonly #totals = new Totals();
  readonly #history: HistoryEntry[] = [];
  readonly #letters = new Map<Reason, QuotedLetter>();
  #checkpoints: readonly TakenCheckpoint[] = [];
  /** By shard: the last checkpoint of the task that runs here, and the points that it holds. */
  readonly #stored = new Map<number, { readonly taken: TakenCheckpoint; readonly ledger: PointLedger }>();
  #sampled: { readonly atMs: number; readonly events: number };

  constructor(job: string, status: () => ReplicaStatus, clock: Clock, isFailing: (chore: Chore) => boolean) {
    this.#isFailing = isFailing;
    this.#job = job;
    this.#status = status;
    this.#clock = clock;
    this.#sampled = { atMs: clock.now(), events: 0 };
  }

  hear(event: JobEvent): void {
    const totals = this.#totals;
    const { shard = 0 } = event;
    if (event.kind === "started") totals.follow(shard, event.status);
    else if (event.kind === "checkpoint") this.#checkpointed(event);
    else if (event.kind === "deadLetters") this.#lettersPublished(event.letters);
    else if (event.kind === "windowClosed") totals.windowsClosed++;
    else if (event.kind === "windowRepaired") totals.windowsRepaired++;
    else if (event.kind === "restart" || event.kind === "standby" || event.kind === "handedOver") {
      if (event.kind === "restart") totals.restarts++;
      else this.#checkpoints = this.#checkpoints.filter((taken) => taken.shard !== event.shard);
      totals.endTask(shard, this.#own(shard));
      this.#stored.delete(shard);
    }
  }

  totals(): Totals {
    this.#follow(this.#status());
    return this.#totals;
  }

  /** Call it every `SAMPLE_MS`. */
  sample(): void {
    const status = this.#status();
    const task = runningTask(status);
    this.#follow(status);
    const before = this.#sampled;
    const { atMs, events } = (this.#sampled = { atMs: this.#clock.now(), events: this.#totals.counts.events });
    const eventsPerSecond = Math.round(((events - before.events) * 1e4) / Math.max(1, atMs - before.atMs)) / 10;
    if (task) this.#history.push({ atMs, eventsPerSecond, lag: lagOf(task), buffered: task.ledger.buffered });
    if (this.#history.length > SAMPLES_MAX) this.#history.shift();
  }

  /** Only with `reveal` does it hold any text that came from an event or from another server. */
  report(reveal: boolean): Report {
    const status = this.#status();
    const { role } = status;
    const task = runningTask(status);
    const nowMs = this.#clock.now();
    const condition = conditionOf(status);
    const problems = reveal ? condition.problems : condition.problems.map(withPublicRemedy);
    const failingChores = leads(status) ? (Object.keys(CHORES) as Chore[]).filter(this.#isFailing) : [];
    const chores = failingChores.map((chore) => CHORES[chore]);
    const verdict = verdictOf({ ...condition, problems, safe: this.#safe(status), chores }, nowMs);
    return {
      ...verdict,
      findings: reveal ? verdict.findings : verdict.findings.map(({ detail: _, ...finding }) => finding),
      failingChores,
      job: this.#job,
      role,
      nowMs,
      ...(task && { ...shownPartOf(task), lag: lagOf(task) }),
      shards: task?.shards?.map((it) => ({
        ...it,
        isHere: status.tasks.some(({ shard }) => shard === it.shard),
        lastCheckpoint: this.#stored.get(it.shard)?.taken,
      })),
      problems: problems.map((problem) => show(problem, reveal)),
      checkpoints: this.#checkpoints,
      history: this.#history,
      ...(reveal && { lastDeadLetters: [...this.#letters.values()] }),
    };
  }

  #own(shard: number): TaskStatus | undefined {
    return this.#status().tasks.find((task) => task.shard === shard)?.own;
  }

  #follow({ tasks }: ReplicaStatus): void {
    for (const { shard, role, own } of tasks) if (role === "owner" && own) this.#totals.follow(shard, own);
  }

  /** The task takes nothing in while it commits, so every point that it now buffers is in that checkpoint. */
  #checkpointed({ shard, sequence, bytes, durationMs }: Omit<TakenCheckpoint, "atMs">): void {
    const number = shard ?? 0;
    const task = this.#own(number);
    if (task) this.#totals.follow(number, task);
    this.#totals.checkpoints++;
    const taken = { shard, sequence, atMs: this.#clock.now(), bytes, durationMs };
    if (task?.checkpointing.enabled) this.#stored.set(number, { taken, ledger: task.ledger });
    else this.#stored.delete(number);
    this.#checkpoints = [taken, ...this.#checkpoints].slice(0, CHECKPOINTS_MAX);
  }

  /** Those of the last checkpoint's points that are still buffered. Points that were staged since are not in it. */
  #safe(status: ReplicaStatus): Safe[] {
    return (runningTask(status) ? status.tasks : []).flatMap(({ shard, own }) => {
      const stored = this.#stored.get(shard);
      if (stored === undefined || !own?.checkpointing.enabled) return [];
      const { taken, ledger: then } = stored;
      const gone = own.ledger.written - then.written + Math.max(0, own.ledger.refused - then.refused);
      return [{ shard, sequence: taken.sequence, points: Math.max(0, then.buffered - gone) }];
    });
  }

  #lettersPublished(letters: readonly DeadLetter[]): void {
    const counts = this.#totals.deadLetters;
    const last = new Map<Reason, DeadLetter>();
    for (const letter of letters) {
      counts[letter.reason] = (counts[letter.reason] ?? 0) + 1;
      last.set(letter.reason, letter);
    }
    for (const { id, reason, message, timeMs, value } of last.values()) {
      const cut = value !== null && value.length > QUOTE_BYTES_MAX ? "…" : "";
      const text = (value?.toString("utf8", 0, QUOTE_BYTES_MAX) ?? "") + cut;
      this.#letters.set(reason, { id, reason, message, timeMs, value: text });
    }
  }
}

function runningTask({ role, task }: ReplicaStatus): TaskStatus | undefined {
  return role === "owner" ? task : undefined;
}

/** The remedies for InfluxDB are fixed sentences, but for a destination's name. Others may name what was asked for. */
function withPublicRemedy(problem: Problem): Problem {
  return problem.about === "influxdb" || problem.about === "parked" ? problem : { ...problem, remedy: undefined };
}

function show(problem: Problem, reveal: boolean): ShownProblem {
  const { destination, sinceMs, message } = problem;
  const { cause, remedy: advice } = adviceOn(problem);
  return { cause, destination, sinceMs, advice, ...(reveal && { message }) };
}
