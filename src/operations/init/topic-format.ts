/** Finds the format of a topic's records. That of a file is found as it is opened. */
import { Rejection } from "../../base/event.js";
import { truncate } from "../../base/format.js";
import { type StoredRecord, viewOf } from "../../base/record.js";
import { findTable } from "../../connectors/input/csv-header.js";
import { gunzipValue, isGzip } from "../../formats/decoder/gzip.js";
import { parseLine } from "../../formats/line-protocol/decode.js";
import { beginsAsJsonObject, type Frame, frameOf, isJsonObject } from "../../formats/schemas/frame.js";
import { encodingOf, textReader } from "../../formats/text/encoding.js";
import type { RecordSample } from "../check/records.js";
import type { Answers } from "./answers.js";
import { withRegistry } from "./events.js";
import { isMost, spread } from "./shares.js";

const RECORDS_JUDGED = 200;
const TEXT_CHARS_MAX = 64 * 1024;
const ROW_CHARS_SHOWN = 200;

/** Sets `INPUT_FORMAT`, and what that format needs. */
export async function settleTopicFormat(answers: Answers, sample: RecordSample): Promise<void> {
  const records = spread(sample.newest, RECORDS_JUDGED);
  if (!answers.has("INPUT_FORMAT")) await findFormat(answers, records);
  if (answers.read().inputFormat === "csv") await settleColumns(answers, records, sample.oldest);
}

async function findFormat(answers: Answers, records: readonly StoredRecord[]): Promise<void> {
  if (answers.has("CSV_COLUMNS") || answers.has("CSV_DELIMITER")) return answers.set({ INPUT_FORMAT: "csv" });
  if (records.length === 0) {
    const choices = ["json", "csv", "line-protocol"].map((format) => ({ texts: { INPUT_FORMAT: format } }));
    await answers.settle({ setting: "INPUT_FORMAT", text: "No record shows the format.", choices, suggestion: "json" });
    return answers.complete({});
  }
  const framed = records.flatMap((record) => {
    const frame = frameOf(viewOf(record), "value");
    return frame === undefined || frame instanceof Rejection ? [] : [{ frame, topic: record.topic }];
  });
  const newest = framed.at(-1);
  if (newest !== undefined && isMost(framed.length, records.length)) {
    const isJson = isJsonObject(newest.frame.body);
    return answers.set({ INPUT_FORMAT: isJson ? "json" : await registeredFormat(answers, newest) });
  }
  const texts = textsOf(records, answers.read().inputEncoding);
  if (isMost(texts.length, records.length)) return answers.set({ INPUT_FORMAT: formatOfTexts(texts) });
  await answers.settle({
    setting: "INPUT_FORMAT",
    text: "The records are not text, and name no schema in a registry. Avro or Protobuf needs --schema-file too.",
    choices: ["avro", "protobuf"].map((format) => ({ texts: { INPUT_FORMAT: format } })),
  });
  if (!answers.has("SCHEMA_REGISTRY_URL") && /avro|protobuf/i.test(answers.sources.flags?.INPUT_FORMAT ?? "")) {
    await answers.settle({ setting: "SCHEMA_FILE", text: "Which .avsc or .proto file has the records' schema?" });
  }
  await answers.complete({});
}

async function registeredFormat(answers: Answers, { frame, topic }: { frame: Frame; topic: string }): Promise<string> {
  const text = "The records name their schema in a registry. Say where that is, as in http://localhost:8081.";
  await answers.settle({ setting: "SCHEMA_REGISTRY_URL", text });
  return withRegistry(answers.read(), async (registry, signal) => {
    const schema = await registry?.schema(frame.id, `${topic}-value`, signal);
    // Of a schema that is missing, either decoder says the same.
    return schema === undefined || schema instanceof Rejection ? "avro" : schema.type.toLowerCase();
  });
}

/** Of those that are text. One in a wrong encoding is read as well as may be, since its signs still show its format. */
function textsOf(records: readonly StoredRecord[], encoding: string): string[] {
  return records.flatMap(({ value }) => {
    const bytes = value !== null && isGzip(value) ? gunzipValue(value) : value;
    if (bytes === null || bytes instanceof Rejection) return [];
    const text = textReader(encodingOf(bytes, encoding))(bytes) ?? bytes.toString("latin1");
    // eslint-disable-next-line no-control-regex -- control characters are what it looks for
    return /[\u0000-\u0008\u000e-\u001a]/.test(text) ? [] : [text.trim().slice(0, TEXT_CHARS_MAX)];
  });
}

/** JSON where nothing else shows, since that also takes plain text. */
function formatOfTexts(texts: readonly string[]): string {
  const areMost = (fits: (text: string) => boolean): boolean => isMost(texts.filter(fits).length, texts.length);
  if (areMost((text) => beginsAsJsonObject(Buffer.from(text.replace(/^\[/, ""))))) return "json";
  if (areMost((text) => text.split(/\r?\n/, 5).some((line) => !(parseLine(line) instanceof Rejection)))) {
    return "line-protocol";
  }
  const { width, fittingRows, hasData } = findTable(Buffer.from(texts.join("\n")), {});
  return width > 1 && hasData && isMost(fittingRows, texts.length) ? "csv" : "json";
}

/** A file that was sent line by line has left its header as the first record of some partition. */
async function settleColumns(
  answers: Answers,
  records: readonly StoredRecord[],
  oldest: readonly StoredRecord[],
): Promise<void> {
  const { inputEncoding, csvDelimiter } = answers.read();
  const rows = textsOf(records, inputEncoding);
  const tableOf = (texts: readonly string[]): ReturnType<typeof findTable> =>
    findTable(Buffer.from(texts.join("\n")), { csvDelimiter });
  const { delimiter, width } = tableOf(rows);
  if (rows.length > 0) answers.fill({ CSV_DELIMITER: delimiterText(delimiter) });

  const firsts = oldest.filter(({ topic, partition }, at) => {
    return oldest[at - 1]?.topic !== topic || oldest[at - 1]?.partition !== partition;
  });
  const tables = textsOf(firsts.slice(0, RECORDS_JUDGED), inputEncoding).map((it) => tableOf([it, ...rows.slice(-20)]));
  const header = tables.find(({ columns, hasData }) => hasData && columns?.length === width)?.columns;
  if (header !== undefined) answers.fill({ CSV_COLUMNS: columnsText(header) });
  const row = truncate(rows.at(-1)?.split("\n").at(-1) ?? "", ROW_CHARS_SHOWN);
  await answers.settle({
    setting: "CSV_COLUMNS",
    text: `The records have no header, so name the columns in order, as in time,host,bytes.${row && ` A row is ${row}`}`,
    verify: ({ csvColumns = [] }) =>
      Promise.resolve(
        rows.length === 0 || csvColumns.length >= width ? undefined : `the rows have ${width} cells; name each`,
      ),
  });
}

export function delimiterText(delimiter: string): string {
  return delimiter === "\t" ? "tab" : delimiter === " " ? "space" : delimiter;
}

/** In the setting, each column has a name of its own with no comma. */
export function columnsText(header: readonly string[]): string {
  const names = header.map((name) => name.replace(/[,\s]+/g, " ").trim());
  return names.map((name, at) => (name === "" || names.indexOf(name) < at ? `${name}_${at + 1}` : name)).join(",");
}
