/** An explanation in words, for the terminal and the page. */
import { formatCount, formatNumber, formatTime } from "../../base/format.js";
import { encodeSeries } from "../../formats/line-protocol/encode.js";
import { outerOf } from "../../query/plan/definition.js";
import { formatSql } from "../../query/sql/print.js";
import { shownField } from "../audit/words.js";
import type { Explanation } from "./explain.js";
import type { GroupEvents } from "./group-events.js";

/** It holds users' text as it is. */
export interface ExplanationText {
  readonly facts: readonly (readonly [label: string, lines: readonly string[]])[];
  /** Each field's name, its value as computed, and its value in InfluxDB. */
  readonly fields: readonly string[][];
  readonly verdict: string;
}

export function textOf(explanation: Explanation): ExplanationText {
  const { definition, series, startMs, endMs, timeMs, offsets, events, similar, fields, stored } = explanation;
  const ranges = offsets.map(([name, first, last]) => `${name}, ${first} to ${last}`);
  const sides = [fields ?? {}, stored ?? {}];
  return {
    facts: [
      ["Point", [`${encodeSeries(series.measurement, series.tags)} at ${formatTime(timeMs)}`]],
      ["Window", [`${formatTime(startMs)} to ${formatTime(endMs)}`]],
      ["Definition", formatSql(definition).split("\n")],
      ["Offsets", ranges.length > 0 ? ranges : ["none"]],
      [
        "Events",
        events ? describeCounts(events.counts) : [`${formatCount(explanation.rows ?? 0, "row")} of the inner query`],
      ],
      ["Similar", similar],
    ],
    fields: Object.keys({ ...fields, ...stored }).map((name) => [name, ...sides.map((it) => shownField(it, name))]),
    verdict: verdictOf(explanation),
  };
}

function describeCounts({ counted, replayed, ofUnknownGroup, ...others }: GroupEvents["counts"]): string[] {
  const parts = [
    `${formatNumber(counted)} counted${replayed > 0 ? ` (${formatNumber(replayed)} by a replay)` : ""}`,
    ...Object.entries(others).flatMap(([fate, count]) => (count > 0 ? `${formatNumber(count)} ${fate}` : [])),
  ];
  const unknown = `${formatNumber(ofUnknownGroup)} more did not count, and may be of this group`;
  return [parts.join(", "), ...(ofUnknownGroup > 0 ? [unknown] : [])];
}

function verdictOf({ fields, stored, differing, unsettled, events, rows, definition, startMs }: Explanation): string {
  if (fields === null && stored === null) {
    const { having, limit, sessionGapMs } = outerOf(definition);
    if (sessionGapMs !== undefined)
      return "There is no such point: no session of this group that has ended began then.";
    if ((events?.counts.counted ?? rows) === 0) return "There is no such point: no event of this group counted.";
    const causes = [having && "HAVING is not true of this group", limit && "LIMIT leaves it out"];
    return `There is no such point: ${causes.filter(Boolean).join(", or ") || "no field has a value"}.`;
  }
  if (differing.length === 0) return "InfluxDB holds what the events give.";
  if (unsettled !== undefined) return `InfluxDB differs, as the window is still ${unsettled}.`;
  return `InfluxDB differs. \`weir audit --from ${formatTime(startMs)}\` says how to mend that.`;
}
