import { isOwnError } from "../../../base/errors.js";
import { formatCount, formatNumber, formatTime } from "../../../base/format.js";
import { connectKafka } from "../../../connectors/wiring/clients.js";
import { journalOf, storesOf } from "../../../connectors/wiring/wiring.js";
import { type DeadLetter, UNNAMED } from "../../../engine/ledger/dead-letter.js";
import { QueryNames } from "../../../operations/dead-letters/query-names.js";
import { DeadLetterReader, type ListedLetter } from "../../../operations/dead-letters/reader.js";
import { toJsonLine } from "../../../runtime/dead-letters/ndjson.js";
import { peekHeader, type Stores } from "../../../runtime/shard/whole.js";
import { harmless, print, table } from "../terminal/output.js";
import { FOREVER, type Invocation } from "./command.js";
import { filterOf, IF_REMOVED, queryOption } from "./options.js";

const VALUE_SHOWN_BYTES = 160;
const PAGE_CHARS = 64 * 1024;

interface Chosen {
  readonly names: QueryNames;
  /** Each call reads them anew. */
  readonly batches: () => AsyncIterable<Iterable<ListedLetter>>;
}

export function list(invocation: Invocation): Promise<number> {
  const { options, settings } = invocation;
  if (options.json) return exportLetters(invocation);
  return printChosen(invocation, async function* (chosen) {
    yield* await countsOf(chosen, options.all ? "dead letter" : "open dead letter", String(settings.dlqTopic));
    yield* inPages(chosen, (listed) => describe(listed, chosen.names));
  });
}

export function exportLetters(invocation: Invocation): Promise<number> {
  return printChosen(invocation, (chosen) =>
    inPages(chosen, ({ letter, state }) => `${toJsonLine(letter).slice(0, -1)},"state":"${state}"}`),
  );
}

/** Many lines at a time, since a wait for each would cost more than the line. */
async function* inPages({ batches }: Chosen, textOf: (listed: ListedLetter) => string): AsyncGenerator<string, void> {
  let page: string | undefined;
  for await (const batch of batches()) {
    for (const listed of batch) {
      page = page === undefined ? textOf(listed) : `${page}\n${textOf(listed)}`;
      if (page.length < PAGE_CHARS) continue;
      yield page;
      page = undefined;
    }
  }
  if (page !== undefined) yield page;
}

async function printChosen(
  invocation: Invocation,
  linesOf: (chosen: Chosen) => AsyncIterable<string>,
): Promise<number> {
  const { settings, options, log } = invocation;
  const anyQuery = filterOf(options);
  const kafka = await connectKafka(settings, log);
  try {
    const names = await namesIn(storesOf(settings, kafka), invocation);
    // With --all it may be the name of a query that was removed.
    const query = queryOption(options, options.all ? new QueryNames() : names, IF_REMOVED);
    const filter = { ...anyQuery, query };
    const letterReader = await DeadLetterReader.open(journalOf(settings, kafka), FOREVER, { names });
    if (letterReader.span === undefined) {
      log.info({}, `Kafka has no topic ${settings.dlqTopic}. The job's first dead letter makes it.`);
    }
    const { count, message } = letterReader.foreign;
    if (count > 0) log.warn({}, `Leaving out ${formatCount(count, "record")}. ${message}`);
    await print(linesOf({ names, batches: () => letterReader.batches(filter, options.all ? undefined : "open") }));
    return 0;
  } finally {
    await kafka.close();
  }
}

/** The letters can be read without a checkpoint, and are needed most when it is damaged. */
async function namesIn(stores: Stores, { options, log }: Invocation): Promise<QueryNames> {
  try {
    const header = await peekHeader(stores, FOREVER);
    if (header !== undefined && !header.retired) return new QueryNames(header.queries);
    if (options.query !== undefined) {
      log.warn({}, "No checkpoint tells the job's queries, so --query leaves out the letters that name none.");
    }
  } catch (error) {
    if (!isOwnError(error)) throw error;
    log.warn({}, `The job's queries are not known, so the letters of a removed one show as open. ${error.message}`);
  }
  return new QueryNames();
}

/** None for a job whose one query has always been alone. */
function queriesShown(letter: DeadLetter, names: QueryNames): string[] {
  return letter.queries === undefined && !names.areSeveral ? [] : names.of(letter).filter((name) => name !== UNNAMED);
}

async function countsOf({ names, batches }: Chosen, noun: string, topic: string): Promise<string[]> {
  const [byReason, byQuery] = [new Map<string, number>(), new Map<string, number>()];
  const count = (counts: Map<string, number>, key: string): unknown => counts.set(key, (counts.get(key) ?? 0) + 1);
  let lastOffset: number | undefined;
  for await (const batch of batches()) {
    for (const { letter, offset } of batch) {
      if (offset !== lastOffset) count(byReason, letter.reason);
      lastOffset = offset;
      for (const name of queriesShown(letter, names)) count(byQuery, name);
    }
  }
  const rowsOf = (counts: Map<string, number>): string[] => {
    const sorted = [...counts].sort((a, b) => b[1] - a[1]);
    return table(
      sorted.map(([key, sum]) => [`  ${key}`, formatNumber(sum)]),
      1,
    );
  };
  const total = [...byReason.values()].reduce((a, b) => a + b, 0);
  const ofQueries = byQuery.size > 0 ? ["By query", ...rowsOf(byQuery)] : [];
  return [`${formatCount(total, noun)} in ${topic}`, ...rowsOf(byReason), ...ofQueries];
}

/** Begins with an empty line. */
function describe({ letter, state }: ListedLetter, names: QueryNames): string {
  const { id, reason, timeMs, attempts, message, value } = letter;
  const notes = (attempts > 1 ? `  ${formatCount(attempts, "attempt")}` : "") + (state === "open" ? "" : `  ${state}`);
  const bytes = letter.truncatedFrom ?? value?.length ?? 0;
  const more = bytes > VALUE_SHOWN_BYTES ? `… (${formatCount(bytes, "byte")})` : "";
  const shown = harmless(value?.toString("utf8", 0, VALUE_SHOWN_BYTES) ?? "no value") + more;
  const queries = queriesShown(letter, names);
  const where = queries.length > 0 ? `\n  in ${harmless(queries.join(", "))}` : "";
  return `\n${formatTime(timeMs)}  ${reason}  ${harmless(id)}${notes}${where}\n  ${harmless(message)}\n  ${shown}`;
}
