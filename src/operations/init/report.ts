/** Says what was found in the sample, and what was made of it. */
import { formatDuration } from "../../base/duration.js";
import { formatCount, formatSpan, formatTime, truncate } from "../../base/format.js";
import type { Settings } from "../../config/settings.js";
import { windowFormOf } from "../../config/definitions.js";
import { formatLength, onClock } from "../../query/plan/windowing.js";
import type { DraftJob } from "./draft.js";
import { readableColumns } from "./events.js";
import type { SampledMember } from "./members.js";
import { seriesOfEach } from "./tags.js";

export type ReportRow = readonly [subject: string, text: string];

const LIST_CHARS_MAX = 300;

const listOf = (members: readonly SampledMember[]): string =>
  truncate([...new Set(members.map(({ expression }) => expression))].join(", "), LIST_CHARS_MAX);

export function reportOf(job: DraftJob, settings: Settings): ReportRow[] {
  const rows: ReportRow[] = [
    ["input", describeInput(job)],
    ["time", describeTime(job, settings)],
    ["rows", describeChanges(job, settings)],
    ["tags", describeTags(job)],
    ["numbers", listOf(job.queries.flatMap(({ numbers }) => numbers))],
    ["distinct", listOf(job.queries.flatMap(({ counted }) => counted))],
    ...describeUnused(job).map((text, at): ReportRow => [at === 0 ? "left out" : "", text]),
    [
      "window",
      [formatLength(windowFormOf(settings).size), onClock(settings.windowZone).windowZone]
        .filter(Boolean)
        .join(", in "),
    ],
    ["grace", describeGrace(job, settings)],
  ];
  return rows.filter(([, text]) => text !== "");
}

function describeInput({ input: { decode, count, faults, isPlainText }, shape }: DraftJob): string {
  const format = decode.format === "csv" ? `csv with ${JSON.stringify(decode.csvDelimiter ?? ",")}` : decode.format;
  const what = [...(isPlainText ? [] : [format]), shape.description].filter(Boolean).join(", ");
  return `${what}. The sample has ${formatCount(count, "event")}${faults > 0 ? `, and ${faults} that cannot be read` : ""}.`;
}

function describeTime({ timed, input }: DraftJob, { timeField, timeUnit, timeFormat, timeZone }: Settings): string {
  const how = [
    timeField === "timestamp()" ? "timestamp(), each record's own" : timeField,
    timeUnit !== "auto" && `in ${timeUnit}`,
    timeFormat !== "auto" && `as ${timeFormat}`,
    timeZone !== "UTC" && `in ${timeZone}`,
  ];
  const timesMs = Float64Array.from(timed, ({ timeMs }) => timeMs).sort();
  const span = timed.length > 0 ? `, from ${formatTime(timesMs[0] ?? 0)} to ${formatTime(timesMs.at(-1) ?? 0)}` : "";
  return `${how.filter(Boolean).join(" ")}${input.count > 0 ? span : ""}`;
}

function describeChanges({ shape: { changes }, queries: [query] }: DraftJob, settings: Settings): string {
  if (changes === undefined || settings.where !== undefined) return "";
  if (changes.areStates) return "Inserts and updates count, each as a reading: nearly all changes are updates.";
  return query?.where?.includes("'r'")
    ? "Inserts and a snapshot's rows count. Updates and deletes do not."
    : "Inserts count. Updates, deletes and a snapshot's rows do not.";
}

function describeTags({ shape, queries }: DraftJob): string {
  const kinds = shape.kinds ?? [shape];
  const series = queries.reduce(
    (sum, { tags }, at) => sum + new Set(seriesOfEach(tags, kinds[at]?.events.length ?? 0)).size,
    0,
  );
  const tags = queries[0]?.groupBy === "*" ? "each event's own" : listOf(queries.flatMap((it) => it.tags));
  return tags === "" ? (queries[0]?.groupBy ?? "none") : `${tags}: ${series} series in the sample`;
}

function describeUnused({ queries, input: { decode } }: DraftJob): string[] {
  const unused = queries.flatMap((query) => [...query.unused]);
  const lines = [...new Set(unused.map(([, why]) => why))].map(
    (why) => `${listOf(unused.flatMap(([member, own]) => (own === why ? [member] : [])))}: ${why}`,
  );
  const readable = new Set(readableColumns(decode));
  const twins = new Set(decode.csvColumns?.filter((name) => name !== "" && !readable.has(name)));
  return twins.size === 0
    ? lines
    : [...lines, `${[...twins].join(", ")}: the name of several columns, which CSV_COLUMNS can rename`];
}

function describeGrace({ disorder }: DraftJob, { windowGraceMs, hasWindowGrace }: Settings): string {
  if (disorder === undefined)
    return hasWindowGrace ? formatDuration(windowGraceMs) : "None is needed: a file may be in any order.";
  const { lagMs, behind, ahead } = disorder;
  const strays = (behind?.events.length ?? 0) + (ahead?.events.length ?? 0);
  const order =
    lagMs === 0 ? "the sample is in order" : `events come up to ${formatSpan(Math.max(lagMs, 1000))} out of order`;
  const but =
    strays === 0 ? "" : `, apart from ${formatCount(strays, "event")} whose clock seems wrong; see weir check`;
  return `${formatDuration(windowGraceMs)}: ${order}${but}`;
}
