import { formatCount, formatTime } from "../../../base/format.js";
import { partitionOf } from "../../../base/record.js";
import { JobView } from "../../../operations/audit/job-view.js";
import { explain, type Explanation } from "../../../operations/explain/explain.js";
import type { ExplainedEvent } from "../../../operations/explain/group-events.js";
import { textOf } from "../../../operations/explain/words.js";
import { hasNoWindow, nameOf } from "../../../query/plan/definition.js";
import { formatSql } from "../../../query/sql/print.js";
import { definitionIn, nameIn, type QueryCheckpoint } from "../../../runtime/checkpoint/checkpoint.js";
import { mentionQueries } from "../../../runtime/dead-letters/mention.js";
import { harmless, print, table } from "../terminal/output.js";
import { type Arguments, FOREVER, type Invocation, UsageError } from "./command.js";
import { connectJob } from "./connect-job.js";
import { queryOption, timeOption } from "./options.js";

const LABEL_CHARS = 12;

export async function run(invocation: Invocation): Promise<number> {
  const { options, operands } = invocation;
  if (options.at === undefined)
    throw new UsageError("weir explain needs the point's time, as in --at 2026-03-10T12:05Z.");
  const atMs = timeOption("at", String(options.at), Date.now());
  const question = { atMs, tags: new Map(operands.map(tagIn)), listsEvents: options.events === true };
  const job = await connectJob(invocation);
  try {
    const view = await JobView.open(job, FOREVER, () => ({ fromMs: atMs, toMs: atMs + 1 }));
    const explanation = await explain(view, chosenQuery(view, options), question);
    await print(options.json ? [asJson(explanation, question.listsEvents)] : asText(explanation));
    return 0;
  } finally {
    await job.close();
  }
}

function tagIn(operand: string): [string, string] {
  const at = operand.indexOf("=");
  if (at < 1) throw new UsageError(`weir explain takes tags such as country=NL, and not "${operand}".`);
  return [operand.slice(0, at), operand.slice(at + 1)];
}

function chosenQuery(view: JobView, options: Arguments["options"]): QueryCheckpoint {
  const name = queryOption(options, view.names);
  if (name === undefined && view.queries.length > 1) {
    throw new UsageError(`The job has the ${mentionQueries(view.queries.map(nameIn))}. Choose one with --query.`);
  }
  const query = name === undefined ? view.queries[0] : view.query(name);
  if (!hasNoWindow(definitionIn(query))) return query;
  throw new UsageError(
    `${nameIn(query)} has no window, so each of its points is one event. \`weir audit\` compares them with InfluxDB.`,
  );
}

function asJson(explanation: Explanation, listsEvents: boolean): string {
  const { definition, series, startMs, endMs, timeMs, fields, stored, differing, unsettled, events } = explanation;
  const listed = events?.listed.map(({ timeMs, ...rest }) => ({
    ...rest,
    time: timeMs === null ? null : formatTime(timeMs),
  }));
  return JSON.stringify({
    query: nameOf(definition),
    measurement: series.measurement,
    tags: series.tags,
    time: formatTime(timeMs),
    window: { start: formatTime(startMs), end: formatTime(endMs) },
    definition: formatSql(definition),
    fields,
    stored,
    differing,
    unsettled,
    similar: explanation.similar,
    offsets: explanation.offsets.map(([name, first, last]) => ({ ...partitionOf(name), first, last })),
    counts: events?.counts,
    rows: explanation.rows,
    ...(listsEvents && { events: listed, unlisted: events?.unlisted }),
  });
}

function asText(explanation: Explanation): string[] {
  const { facts, fields, verdict } = textOf(explanation);
  const { events } = explanation;
  return [
    ...facts.flatMap(([label, lines]) =>
      lines.map((line, at) => (at === 0 ? label : "").padEnd(LABEL_CHARS) + harmless(line)),
    ),
    "",
    ...(fields.length === 0 ? [] : table([["field", "computed", "in InfluxDB"], ...fields], 1)),
    verdict,
    ...(events?.listed.length
      ? ["", ...table([["event", "time", "fate", "value"], ...events.listed.map(eventRow)])]
      : []),
    ...(events?.unlisted ? [`${formatCount(events.unlisted, "more event")} did not fit in this list.`] : []),
  ];
}

function eventRow({ id, timeMs, fate, reason, isGroupUnknown, value }: ExplainedEvent): string[] {
  const why = fate === "rejected" ? `rejected: ${reason}` : fate;
  return [id, timeMs === null ? "" : formatTime(timeMs), isGroupUnknown ? `${why}, group unknown` : why, value];
}
