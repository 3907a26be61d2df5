import type { DeadLetter } from "../../../engine/ledger/dead-letter.js";
import type { Reason } from "../../../base/event.js";
import { formatCount } from "../../../base/format.js";
import { preview, type PreviewListener } from "../../../operations/preview/preview.js";
import { compileQuery } from "../../../query/query.js";
import { EventLogger } from "../../service/event-logger.js";
import { connectReading } from "../../../connectors/wiring/wiring.js";
import { describeEvents } from "../../../runtime/status/words.js";
import { systemClock } from "../../../base/clock.js";
import { FOREVER, type Invocation, UsageError } from "./command.js";
import { print } from "../terminal/output.js";
import { OUTPUTS, PointPrinter } from "../terminal/point-formats.js";
import { type Progress, showProgress } from "../terminal/progress.js";
import { definitionOf } from "../../../config/checks.js";

export async function run({ settings, operands: [input], options, log }: Invocation): Promise<number> {
  const asked = options.output ?? (options.json ? "json" : "table");
  const output = OUTPUTS.find((it) => it === asked);
  if (output === undefined) throw new UsageError(`--output is one of ${OUTPUTS.join(", ")}, not "${String(asked)}".`);
  if (/^tcp:\/\//i.test(input ?? "")) throw new UsageError("A socket has no end to preview. Name a file, or use -.");

  const definition = definitionOf(settings);
  const printer = new PointPrinter(output, compileQuery(definition));
  const reasons = new Map<Reason, { count: number; readonly first: DeadLetter }>();
  let progress: Progress | undefined;
  const listener: PreviewListener = {
    window: (window) => print(printer.lines(window)),
    deadLetters(letters) {
      for (const letter of letters) {
        const seen = reasons.get(letter.reason) ?? { count: 0, first: letter };
        seen.count++;
        reasons.set(letter.reason, seen);
      }
    },
    progress: ({ events }, source) => (progress = { events, fraction: source.fractionRead?.() }),
  };

  const eventLogger = new EventLogger(log, systemClock, "");
  const reading = await connectReading({ settings, input, log, report: (event) => eventLogger.hear(event) });
  // Points that go to the same terminal as they come would run into the line of progress.
  const hideProgress = showProgress(log, () => (output === "table" || !process.stdout.isTTY ? progress : undefined));
  await print(printer.begin());
  const ledger = await preview(reading, settings, definition, listener, FOREVER).finally(() => {
    hideProgress();
    return reading.close();
  });
  await print(printer.end());

  for (const [reason, { count, first }] of reasons) {
    const where = input === undefined ? first.id : `line ${first.origin?.offset}`;
    const what = `${formatCount(count, "event")} would be ${count === 1 ? "a dead letter" : "dead letters"} (${reason}).`;
    log.warn({ reason, count }, `${what} ${count === 1 ? "At" : "The first is at"} ${where}: ${first.message}`);
  }
  if (printer.withoutFields > 0) {
    log.warn({}, `${formatCount(printer.withoutFields, "point")} would have no field. Add count() to AGGREGATES.`);
  }
  log.info({ ledger }, `${describeEvents(ledger)}. ${formatCount(printer.points, "point")}.`);
  return ledger.events > 0 && ledger.rejected === ledger.events ? 1 : 0;
}
