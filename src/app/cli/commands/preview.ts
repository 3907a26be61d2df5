import { systemClock } from "../../../base/clock.js";
import { formatCount } from "../../../base/format.js";
import type { Log } from "../../../base/log.js";
import { definitionsOf, topicsRead } from "../../../config/definitions.js";
import type { Settings } from "../../../config/settings.js";
import { connectReading } from "../../../connectors/wiring/wiring.js";
import { type Advice, adviseOnLateness } from "../../../operations/disorder/advice.js";
import { offsetOfEvent } from "../../../engine/ledger/dead-letter.js";
import { LetterTally } from "../../../operations/preview/letter-tally.js";
import {
  preview,
  type Previewed,
  type PreviewLedgers,
  type PreviewListener,
} from "../../../operations/preview/preview.js";
import { mentionQueries } from "../../../runtime/dead-letters/mention.js";
import { definitionsIn } from "../../../runtime/source/pipeline.js";
import { describeEvents } from "../../../runtime/status/words.js";
import { EventLogger } from "../../service/event-logger.js";
import { print } from "../terminal/output.js";
import { PointPrinter } from "../terminal/point-printer.js";
import { type Progress, showProgress } from "../terminal/progress.js";
import { FOREVER, type Invocation, UsageError } from "./command.js";
import { previewOptionsOf } from "./preview-options.js";

/** Beyond `pointsMax`, points are only counted. */
export async function run(
  { settings: ofJob, operands: [input], options, log }: Invocation,
  pointsMax = Infinity,
): Promise<number> {
  const { output, precision, queries } = previewOptionsOf(options, definitionsOf(ofJob));
  // A topic that only other queries read may be missing.
  const kafkaTopics =
    queries.length > 1 ? ofJob.kafkaTopics : topicsRead(queries[0].definition.from, ofJob.kafkaTopics);
  const settings = { ...ofJob, kafkaTopics };
  if (/^tcp:\/\//i.test(input ?? "")) throw new UsageError("A socket has no end to preview. Name a file, or use -.");

  const printer = new PointPrinter(output, precision, queries, pointsMax);
  const tally = new LetterTally();
  let progress: Progress | undefined;
  const listener: PreviewListener = {
    window: (window) => print(printer.lines(window)),
    deadLetters: (letters) => letters.forEach((letter) => tally.add(letter)),
    progress: ({ events }, source) => (progress = { events, fraction: source.fractionRead?.() }),
  };

  const eventLogger = new EventLogger(log, systemClock, "");
  const reading = await connectReading({ settings, input, log, report: (event) => eventLogger.hear(event) });
  // Points that go to the same terminal as they come would run into the line of progress.
  const hideProgress = showProgress(log, () => (output === "table" || !process.stdout.isTTY ? progress : undefined));
  await print(printer.begin());
  const previewed = await preview(reading, settings, definitionsIn({ queries }), listener, FOREVER).finally(() => {
    hideProgress();
    return reading.close();
  });
  await print(printer.end());

  for (const { count, first, queries: refusing } of tally.counts()) {
    const { reason } = first;
    const where = input === undefined ? first.id : `line ${first.origin?.offset}`;
    const whose = refusing.length < queries.length ? ` in ${mentionQueries(refusing)}` : "";
    const what = `${formatCount(count, "event")} would be ${count === 1 ? "a dead letter" : "dead letters"}`;
    const example = `${count === 1 ? "At" : "The first is at"} ${where}: ${first.message}`;
    log.warn({ reason, count }, `${what} (${reason})${whose}. ${example}`);
  }
  advise(log, previewed, settings, input);
  summarize(log, previewed, printer, settings.queries === undefined ? "AGGREGATES" : "SELECT");
  return previewed.queries.some(({ ledger }) => ledger.events > 0 && ledger.rejected === ledger.events) ? 1 : 0;
}

/** Tells once what several queries have in common. */
function advise(log: Log, { ledger, queries, lateness }: Previewed, settings: Settings, input?: string): void {
  const byQuery = adviseOnLateness(lateness, settings, ({ id }) =>
    input === undefined ? id : `line ${offsetOfEvent(id)}`,
  );
  const all = new Map<string, { readonly advice: Advice; readonly names: string[] }>();
  for (const [name, advice] of [...byQuery].flatMap(([name, own]) => own.map((it) => [name, it] as const))) {
    if (all.get(advice.message)?.names.push(name) === undefined) all.set(advice.message, { advice, names: [name] });
  }
  for (const { advice, names } of all.values()) {
    const { cause, message, remedy, holdsInAnyOrder = false } = advice;
    const whose = names.length < queries.length ? `In ${mentionQueries(names)}: ` : "";
    // A file that is read in any order loses no event, but may be a sample of a topic.
    if (input === undefined || ledger.late > 0 || holdsInAnyOrder) log.warn({ cause }, `${whose}${message} ${remedy}`);
    else if (cause !== "slow clock") log.info({ cause }, `${whose}If this were a topic: ${message} ${remedy}`);
  }
}

/** The job's line comes last, and is the only one with a `ledger`. */
function summarize(
  log: Log,
  { ledger, queries, duplicates }: PreviewLedgers,
  printer: PointPrinter,
  fieldList: string,
): void {
  const isAlone = queries.length === 1;
  let allPoints = 0;
  for (const { name, ledger } of queries) {
    const { points, withoutFields, refusedRows, firstRefusal } = printer.countsOf(name);
    allPoints += points;
    if (withoutFields > 0) {
      const which = `${formatCount(withoutFields, "point")}${isAlone ? "" : ` of ${name}`}`;
      log.warn({}, `${which} would have no field. Add count() to ${fieldList}.`);
    }
    if (firstRefusal !== undefined) {
      const which = `${formatCount(refusedRows, "row")}${isAlone ? "" : ` of ${name}`}`;
      log.warn(
        { reason: "sink", count: refusedRows },
        `${which} would be left out, each as a dead letter. The first is ${firstRefusal}`,
      );
    }
    if (!isAlone) log.info({ query: name }, `${name}: ${describeEvents(ledger)}. ${formatCount(points, "point")}.`);
  }
  const totals = `${describeEvents(ledger, duplicates)}. ${formatCount(allPoints, "point")}.`;
  if (isAlone) log.info({ ledger }, totals);
  else log.info({ ledger, queries }, `The job: ${totals}`);
}
