import { Rejection, type Row } from "../../base/event.js";
import { formatCount } from "../../base/format.js";
import { resolveSpan } from "../../base/text-span.js";
import { unlikelyEpoch } from "../../formats/time/epoch.js";
import { toNumeric } from "../../query/expressions/values.js";
import { timeOptionsOf } from "../../query/plan/definition.js";
import type { Query } from "../../query/query.js";
import type { Reading } from "../ports/world.js";
import type { Pipeline } from "../source/pipeline.js";
import type { ValueWatch } from "./values.js";

/** A path has had its chance after this many events, or this long after the first. */
export const FIRST_EVENTS = 1000;
const PATIENCE_MS = 30_000;

/** Says once which of a job's paths no event has had, and where a time looks misread. It needs no verdict for that. */
export class PathCheck {
  readonly #reading: Reading;
  readonly #pipeline: Pipeline;
  readonly #values: ValueWatch;
  readonly #isCommand: boolean;
  #events = 0;
  #unlikely: ReturnType<typeof unlikelyEpoch>;
  #dueAtMs = Infinity;
  #done = false;

  /** In a task the health watch samples the events for `values`. In a command this does, and may quote them. */
  constructor(reading: Reading, pipeline: Pipeline, values: ValueWatch, runsIn: "task" | "command") {
    this.#reading = reading;
    this.#pipeline = pipeline;
    this.#values = values;
    this.#isCommand = runsIn === "command";
  }

  see(row: Row): void {
    if (this.#done) return;
    if (++this.#events === 1) this.#dueAtMs = this.#reading.clock.now() + PATIENCE_MS;
    if (this.#isCommand && !this.#values.areAllMatched) this.#values.sample(row, 0);
    if (this.#events <= FIRST_EVENTS) this.#unlikely ??= unlikelyTime(this.#pipeline.queries[0], row);
  }

  get isDone(): boolean {
    return this.#done;
  }

  get isDue(): boolean {
    // Answers come later than their events, so they get the whole time.
    const hasSeenEnough = this.#events >= FIRST_EVENTS && this.#pipeline.lookups === undefined;
    return !this.#done && (hasSeenEnough || this.#reading.clock.now() >= this.#dueAtMs);
  }

  /** With `watched`, the job goes on, and its verdict will say whether a path is a fault or just rare. */
  async report(signal: AbortSignal, watched = false): Promise<void> {
    if (this.#done || this.#events === 0) return;
    this.#done = true;
    if (this.#unlikely !== undefined) {
      const { timeField } = this.#pipeline.queries[0].definition;
      const message = `The number at ${timeField} is read as a time in ${this.#unlikely.year}.`;
      this.#reading.report({ kind: "notice", message, remedy: this.#unlikely.remedy });
    }
    const remedies = new Map<string, string | undefined>();
    for (const value of await this.#values.unmatched(signal)) {
      const [subject, among] = this.#values.readsAnswer(value)
        ? ["answer", formatCount(value.streak.misses, "look-up")]
        : [value.use.members[0]?.of === "element" ? "row" : "event", formatCount(this.#events, "event")];
      const message = `No ${subject} has a value at ${value.names.join(" or ")} (of ${among}).`;
      remedies.set(message, remedies.get(message) ?? value.suggestion(this.#isCommand));
    }
    for (const [message, remedy = "Check its spelling, unless it is rare."] of remedies)
      this.#reading.report({ kind: "notice", message, remedy, watched });
  }
}

function unlikelyTime(query: Query, row: Row): ReturnType<typeof unlikelyEpoch> {
  const { unit, format } = timeOptionsOf(query.definition.input);
  if (unit !== "auto" || format !== "auto" || query.timeIsInMs) return undefined;
  // What the queries remember is still that of the event before.
  query.memo.endEvents();
  const time = query.time(row);
  if (time instanceof Rejection) return undefined;
  const number = toNumeric(resolveSpan(time));
  return number === null || number === undefined ? undefined : unlikelyEpoch(Number(number));
}
