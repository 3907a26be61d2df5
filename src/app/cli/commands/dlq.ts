import { toJsonLine } from "../../../runtime/dead-letters/ndjson.js";
import { type Filter, DeadLetterReader, type ListedLetter } from "../../../operations/dead-letters/reader.js";
import { type Reason, REASONS } from "../../../base/event.js";
import { formatCount, formatNumber, formatTime } from "../../../base/format.js";
import { connectKafka } from "../../../connectors/wiring/clients.js";
import { journalOf } from "../../../connectors/wiring/wiring.js";
import { type Arguments, FOREVER, type Invocation, UsageError } from "./command.js";
import { harmless, print, table } from "../terminal/output.js";
import { parseTimeArgument } from "../../../base/duration.js";

const VALUE_SHOWN_BYTES = 160;

/** Each call reads the chosen letters anew. */
type Chosen = () => AsyncIterable<ListedLetter>;

export function list(invocation: Invocation): Promise<number> {
  const { options, settings } = invocation;
  if (options.json) return exportLetters(invocation);
  return printChosen(invocation, async function* (chosen) {
    yield* await countsOf(chosen, options.all ? "dead letter" : "open dead letter", String(settings.dlqTopic));
    for await (const listed of chosen()) yield* describe(listed);
  });
}

export function exportLetters(invocation: Invocation): Promise<number> {
  return printChosen(invocation, async function* (chosen) {
    for await (const { letter, state } of chosen()) yield `${toJsonLine(letter).slice(0, -1)},"state":"${state}"}`;
  });
}

export function filterOf({ reason, since }: Arguments["options"]): Filter {
  const reasons = (reason as string | undefined)?.split(",").map((word) => {
    const known = REASONS.find((it) => it === word.trim().toLowerCase());
    if (known === undefined) throw new UsageError(`--reason takes ${REASONS.join(", ")}, not "${word}".`);
    return known;
  });
  return { reasons, sinceMs: since === undefined ? undefined : timeOption("since", String(since), Date.now()) };
}

export function timeOption(name: string, text: string, nowMs: number): number {
  const timeMs = parseTimeArgument(text, nowMs);
  if (timeMs !== undefined && !Number.isNaN(new Date(timeMs).getTime())) return timeMs;
  throw new UsageError(
    `--${name} takes a time such as 2026-03-10T12:00Z, now, or 2h for two hours ago; not "${text}".`,
  );
}

async function printChosen(
  { settings, options, log }: Invocation,
  linesOf: (chosen: Chosen) => AsyncIterable<string>,
): Promise<number> {
  const filter = filterOf(options);
  const kafka = await connectKafka(settings, log);
  try {
    const letterReader = await DeadLetterReader.open(journalOf(settings, kafka), FOREVER);
    if (letterReader.span === undefined) {
      log.info({}, `Kafka has no topic ${settings.dlqTopic}. The job's first dead letter makes it.`);
    }
    const { count, message } = letterReader.foreign;
    if (count > 0) log.warn({}, `Leaving out ${formatCount(count, "record")}. ${message}`);
    await print(linesOf(() => (options.all ? letterReader.all(filter) : letterReader.open(filter))));
    return 0;
  } finally {
    await kafka.close();
  }
}

async function countsOf(chosen: Chosen, noun: string, topic: string): Promise<string[]> {
  const counts = new Map<Reason, number>();
  let total = 0;
  for await (const { letter } of chosen()) {
    counts.set(letter.reason, (counts.get(letter.reason) ?? 0) + 1);
    total++;
  }
  const rows = [...counts].sort((a, b) => b[1] - a[1]).map(([reason, count]) => [`  ${reason}`, formatNumber(count)]);
  return [`${formatCount(total, noun)} in ${topic}`, ...table(rows, 1)];
}

function describe({ letter, state }: ListedLetter): string[] {
  const { id, reason, timeMs, attempts, message, value } = letter;
  const notes = [attempts > 1 && formatCount(attempts, "attempt"), state !== "open" && state].filter(Boolean);
  const bytes = letter.truncatedFrom ?? value?.length ?? 0;
  const more = bytes > VALUE_SHOWN_BYTES ? `… (${formatCount(bytes, "byte")})` : "";
  const shown = (value?.toString("utf8", 0, VALUE_SHOWN_BYTES) ?? "no value") + more;
  return ["", [formatTime(timeMs), reason, id, ...notes].join("  "), `  ${message}`, `  ${shown}`].map(harmless);
}
