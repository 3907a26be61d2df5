/** What a query with `UNNEST` does with each event. The event is the unit: one row that is unusable rejects it. */
import { Rejection, type Row, type Value } from "../../base/event.js";
import { timeReader } from "../../formats/time/reader.js";
import type { Sample } from "../aggregates/column.js";
import type { Compiler } from "../expressions/compiler.js";
import { readsElement } from "../expressions/elements.js";
import { givesMs } from "../expressions/types.js";
import type { Plan } from "../plan/plan.js";
import { RowSamples } from "./row-samples.js";
import { type EachRow, keptRows } from "./unnest.js";
import { LineBuffer } from "../../formats/line-protocol/line-buffer.js";

/** Where TIME_FIELD reads the element. It gives the times of the rows that have one: of all, or of those that WHERE keeps. */
export type RowTimes = (row: Row, which: "all" | "kept") => number[];

export interface UnnestSteps {
  /** Set where TIME_FIELD reads the element: its value in the latest row, or in the first where it is no time. */
  readonly time?: (row: Row) => Value | Rejection;
  readonly rowTimes?: RowTimes;
  /** Whether the event has a row, whatever WHERE says. */
  readonly hasAnyRow: (row: Row) => boolean | Rejection;
  readonly keeps: (row: Row) => boolean | Rejection;
  readonly measure: (row: Row, timeMs: number) => Sample | Rejection;
  readonly lines: (row: Row, timeMs: number) => LineBuffer | Rejection;
}

const MAX_LINES_BYTES = 16 * 2 ** 20;
const TOO_LONG = new Rejection("limit", "the points of the event's rows take more than 16 MiB; send it as several");

/** `ofRow` gives the sample, or the line, of the present row. */
export function unnestSteps(
  plan: Plan,
  compiler: Compiler,
  all: EachRow,
  ofRow: Pick<UnnestSteps, "measure" | "lines">,
): UnnestSteps {
  const kept = keptRows(all, plan.where && compiler.truth(plan.where), compiler);
  const times = readsElement(plan.time, plan.unnests) ? timesOf(plan, compiler, { all, kept }) : undefined;
  const samples = new RowSamples();
  const lines = new LineBuffer();
  return {
    ...(times && { time: times.latest, rowTimes: times.each }),
    hasAnyRow: (event) => hasAny(all, event),
    keeps: (event) => hasAny(kept, event),
    measure(event, eventMs) {
      samples.begin();
      const rejection = kept(event, (row) => {
        const timeMs = times?.present(row) ?? eventMs;
        const sample = typeof timeMs === "number" ? ofRow.measure(row, timeMs) : timeMs;
        return sample instanceof Rejection ? sample : samples.add(sample);
      });
      return rejection ?? samples.finish();
    },
    lines(event, eventMs) {
      lines.clear();
      const rejection = kept(event, (row) => {
        const timeMs = times?.present(row) ?? eventMs;
        const made = typeof timeMs === "number" ? ofRow.lines(row, timeMs) : timeMs;
        if (made instanceof Rejection) return made;
        if (made.count === 0) return undefined;
        lines.copy(made.view, made.startOf(0), made.startOf(1));
        lines.endLine(made.timeOf(0));
        return lines.length > MAX_LINES_BYTES ? TOO_LONG : undefined;
      });
      return rejection ?? lines;
    },
  };
}

function hasAny(each: EachRow, event: Row): boolean | Rejection {
  let rows = 0;
  return each(event, () => void rows++) ?? rows > 0;
}

function timesOf(
  { time }: Plan,
  compiler: Compiler,
  walks: Readonly<Record<"all" | "kept", EachRow>>,
): { present: (row: Row) => number | Rejection; latest: (row: Row) => Value | Rejection; each: RowTimes } {
  const valueOf = compiler.value(time);
  const read = timeReader(givesMs(time) ? { unit: "ms", format: "auto", zone: "UTC" } : compiler.times);
  let value: Value = null;
  const present = (row: Row): number | Rejection => {
    value = valueOf(row);
    return compiler.takeRejection() ?? read(value);
  };
  return {
    present,
    latest(event) {
      let latest: Value = null;
      let latestMs = -Infinity;
      const rejection = walks.all(event, (row) => {
        const timeMs = present(row);
        if (timeMs instanceof Rejection && timeMs.reason !== "time") return timeMs;
        // The caller will find the same fault in that value.
        const rank = typeof timeMs === "number" ? timeMs : Infinity;
        if (rank > latestMs) [latest, latestMs] = [value, rank];
        return undefined;
      });
      return rejection ?? latest;
    },
    each(event, which) {
      const times: number[] = [];
      walks[which](event, (row) => {
        const timeMs = present(row);
        return void (typeof timeMs === "number" && times.push(timeMs));
      });
      return times;
    },
  };
}
