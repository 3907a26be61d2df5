/** The savepoint commands that need nothing but `SAVEPOINT_URL`. */
import { decodeCheckpoint } from "../../../runtime/checkpoint/codec.js";
import { systemClock } from "../../../base/clock.js";
import { DamageError, HaltError } from "../../../base/errors.js";
import { formatCount, formatNumber, formatTime } from "../../../base/format.js";
import { partitionName } from "../../../base/record.js";
import { Savepoints } from "../../../connectors/savepoints/savepoints.js";
import { type SavepointSummary, summaryOf } from "../../../operations/savepoints/summary.js";
import { describeEvents, describePoints } from "../../../runtime/status/words.js";
import { FOREVER, type Invocation } from "./command.js";
import { harmless, print, table } from "../terminal/output.js";
import { queryTable } from "../terminal/query-table.js";
import type { Definition } from "../../../query/plan/definition.js";
import { formatSql } from "../../../query/sql/print.js";
import { formatLength, formOf, isSaidBySettings } from "../../../query/plan/windowing.js";

/** A command that prints the lines that `work` gives. */
function command(work: (savepoints: Savepoints, invocation: Invocation) => Promise<string[]>): {
  run(invocation: Invocation): Promise<number>;
} {
  return {
    async run(invocation) {
      const savepoints = await Savepoints.open(invocation.settings, undefined);
      await print(await work(savepoints, invocation).finally(() => savepoints.close()));
      return 0;
    },
  };
}

export const list = command(async (savepoints, { options, log }) => {
  const all = (await savepoints.list("", FOREVER)).sort((a, b) => a.savedAtMs - b.savedAtMs);
  if (options.json) return all.map((it) => JSON.stringify(it));
  if (all.length === 0) log.info({}, "There are no savepoints.");
  const rows = all.map(({ name, savedAtMs, bytes }) => [name, formatTime(savedAtMs), formatNumber(bytes)]);
  return all.length === 0 ? [] : table([["name", "saved", "bytes"], ...rows], 2);
});

export const inspect = command(async (savepoints, { operands: [name = ""], options }) => {
  const bytes = await savepoints.get(name, FOREVER);
  if (bytes === undefined) throw noSuch(name);
  const checkpoint = await decodeCheckpoint(bytes, systemClock).catch((error: unknown) => {
    if (!(error instanceof DamageError)) throw error;
    throw new HaltError(`Savepoint ${name} is damaged, and cannot be restored. Use another.`, { cause: error });
  });
  const summary = summaryOf(name, bytes.length, checkpoint);
  return options.json ? [JSON.stringify(summary)] : describe(summary);
});

export const remove = command(async (savepoints, { operands: [name = ""], options }) => {
  if (!(await savepoints.has(name, FOREVER))) throw noSuch(name);
  await savepoints.delete(name, FOREVER);
  return [options.json ? JSON.stringify({ name, deleted: true }) : `Deleted savepoint ${name}.`];
});

function noSuch(name: string): HaltError {
  return new HaltError(`There is no savepoint ${JSON.stringify(name)}. \`weir savepoint list\` shows those there are.`);
}

function describe(summary: SavepointSummary): string[] {
  const { queries, closedThroughMs, ledger } = summary;
  const [{ definition }] = queries;
  const isSeveral = queries.length > 1;
  const short = isSeveral || needsSql(definition) ? undefined : definition;
  const topics = new Set(queries.flatMap((query) => query.definition.topics ?? []));
  const closed = closedThroughMs !== null && `through ${formatTime(closedThroughMs)}`;
  const facts: [string, string | undefined | false][] = [
    ["Savepoint", `${summary.name}, ${formatCount(summary.bytes, "byte")}`],
    ["Job", summary.job ?? "one that reads a file or a stream"],
    ["Checkpoint", `${summary.sequence}, of ${formatTime(summary.takenAtMs)}`],
    ["Closed", isSeveral ? closed && `${closed} in every query` : closed || "nothing yet"],
    ["Open", formatCount(summary.openWindows, "window")],
    ["Events", describeEvents(ledger)],
    ["Points", describePoints(ledger)],
    ["TIME_FIELD", definition.timeField],
    ["KAFKA_TOPICS", [...topics].join()],
    ["INPUT_FORMAT", definition.input?.inputFormat],
    ["INPUT_ENCODING", definition.input?.inputEncoding],
    ["CSV_COLUMNS", definition.input?.csvColumns?.join()],
    ["CSV_DELIMITER", definition.input?.csvDelimiter],
    ["CSV_DECIMAL", definition.input?.csvDecimal],
    ["TIME_UNIT", definition.input?.timeUnit],
    ["TIME_FORMAT", definition.input?.timeFormat],
    ["TIME_ZONE", definition.input?.timeZone],
    ["GROUP_BY", short?.groupBy],
    ["AGGREGATES", short?.aggregates],
    ["WHERE", short?.where],
    ["MEASUREMENT", short?.measurement],
    ["TAGS", definition.tags],
    ["DEDUPLICATE_BY", definition.deduplicate?.by],
    ["WINDOW_SIZE", short && formatLength(formOf(short).size)],
    ["WINDOW_SLIDE", short && formatLength(formOf(short).slide)],
    ["WINDOW_ZONE", short?.windowZone],
    ["WINDOW_TIMESTAMP", definition.windowTimestamp],
  ];
  const positions = summary.positions.map((it) => [partitionName(it), formatNumber(it.offset)]);
  return [
    ...table(facts.flatMap(([name, text]) => (text ? [[name, text]] : []))),
    "",
    ...(short ? [] : queries.flatMap((query) => [...formatSql(query.definition).split("\n").map(harmless), ""])),
    ...(isSeveral ? [...queryTable(queries), ""] : []),
    ...table([["partition", "offset"], ...positions], 1),
  ];
}

function needsSql(definition: Definition): boolean {
  const { from, unnest, having, fill, limit, destination, outer } = definition;
  return (
    (from ?? unnest ?? having ?? fill ?? limit ?? destination ?? outer) !== undefined || !isSaidBySettings(definition)
  );
}
