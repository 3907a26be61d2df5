/** Samples a topic or a file, and settles how its records become events. */
import { systemClock } from "../../base/clock.js";
import { ConfigError, HaltError } from "../../base/errors.js";
import { formatCount, formatNumber } from "../../base/format.js";
import { type Log, silentLog } from "../../base/log.js";
import { openInput } from "../../connectors/input/open.js";
import { decodeOptionsOf } from "../../query/plan/definition.js";
import type { Source } from "../../runtime/ports/ports.js";
import { listPartitionsOnce } from "../../runtime/source/scan.js";
import { sentence } from "../../runtime/status/words.js";
import { type RecordSample, SAMPLE_RECORDS, takeSample } from "../check/records.js";
import type { Answers } from "./answers.js";
import { type Decoded, decodeWhole, type Records } from "./events.js";
import { groupIdOf, inTime, settleTopics } from "./servers.js";
import { isMost } from "./shares.js";
import { columnsText, delimiterText, settleTopicFormat } from "./topic-format.js";

export interface SampledInput extends Records, Decoded {
  /** Whether its records have timestamps, and come in the order in which the job will meet them. */
  readonly isTopic: boolean;
  /** Whether its records are texts or numbers with no members. `events` then has none of them. */
  readonly isPlainText: boolean;
}

/** What the message of an unreadable input may ask for. */
const REMEDIES = ["INPUT_ENCODING", "CSV_COLUMNS"] as const;
/** More than this share of events in another encoding are no strays. */
const MISENCODED_SHARE_MAX = 0.001;

export async function sampleTopic(answers: Answers, log: Log): Promise<SampledInput> {
  const kafka = await settleTopics(answers, log);
  const { kafkaTopics } = answers.read();
  const sample = await inTime("Kafka", (signal) => sampleOf((wake) => kafka.source(kafkaTopics, wake), signal)).finally(
    () => kafka.close(),
  );
  if (sample.newest.length === 0) {
    const text =
      `${kafkaTopics.join(", ")} has no record to learn from. Send some first, or run weir init FILE on a file of ` +
      "examples with the same flags. To write a job that only counts, name the events' time.";
    const choices = [{ texts: { TIME_FIELD: "timestamp()" }, meaning: "each record's own timestamp" }];
    await answers.settle({ setting: "TIME_FIELD", text, choices });
  }
  await settleTopicFormat(answers, sample);
  return untilReadable(answers, true, () => {
    const given = decodeOptionsOf(answers.read());
    return Promise.resolve({ records: sample.newest, decode: { ...given, format: given.format ?? "json" } });
  });
}

export async function sampleFile(answers: Answers, file: string): Promise<SampledInput> {
  const input = await untilReadable(answers, false, async () => {
    const context = { clock: systemClock, log: silentLog, stdin: process.stdin };
    const opened = await openInput(file, decodeOptionsOf(answers.read()), context);
    const { newest } = await sampleOf((wake) => opened.source(wake), new AbortController().signal);
    return { records: newest, decode: opened.decode };
  });
  if (input.count === 0) throw new ConfigError([{ setting: "input", message: `${file} has no event to learn from` }]);
  const { format, csvColumns = [], csvDelimiter = "," } = input.decode;
  answers.fill({ INPUT_FORMAT: format });
  if (answers.has("KAFKA_TOPICS")) {
    // The file holds examples of the topic's records, which have no header.
    answers.fill({ KAFKA_GROUP_ID: groupIdOf(answers.read()) });
    if (format === "csv")
      answers.fill({ CSV_COLUMNS: columnsText(csvColumns), CSV_DELIMITER: delimiterText(csvDelimiter) });
  }
  return input;
}

async function sampleOf(source: (wake: () => void) => Source, signal: AbortSignal): Promise<RecordSample> {
  return takeSample({ source, clock: systemClock }, await listPartitionsOnce(source, signal), SAMPLE_RECORDS, signal);
}

/** Asks for what the input lacks, and reads it again. */
async function untilReadable(answers: Answers, isTopic: boolean, read: () => Promise<Records>): Promise<SampledInput> {
  for (;;) {
    try {
      const records = await read();
      return inputOf(records, await decodeWhole(records, answers.read()), isTopic);
    } catch (error) {
      if (!(error instanceof ConfigError || error instanceof HaltError)) throw error;
      const setting = REMEDIES.find((name) => error.message.includes(name) && !answers.has(name));
      if (setting === undefined) throw error;
      const text = sentence(error instanceof ConfigError ? (error.faults[0]?.message ?? "") : error.message);
      await answers.settle({ setting, text });
    }
  }
}

function inputOf(records: Records, decoded: Decoded, isTopic: boolean): SampledInput {
  const { count, faults, firstFault } = decoded;
  const all = count + faults;
  const message = firstFault?.message ?? "";
  const isPlainText = isTopic && isMost(faults, all) && message.startsWith("an event must be a JSON object");
  const isMisencoded = message.includes("INPUT_ENCODING") && faults > all * MISENCODED_SHARE_MAX;
  if ((isMost(faults, all) && !isPlainText) || isMisencoded) {
    const share = `${formatNumber(faults)} of ${formatCount(all, "event")} cannot be read as ${records.decode.format}`;
    throw new ConfigError([{ setting: "input", message: `${share}: ${message}` }]);
  }
  return { ...records, ...decoded, isTopic, isPlainText, ...(isPlainText && { count: all, faults: 0, events: [] }) };
}
