/** Settles what format an input is in, and how it is cut into records. */
import { notText, UTF8 } from "../../formats/text/encoding.js";
import type { DecodeOptions, InputFormat } from "../../formats/open.js";
import { parseLine } from "../../formats/line-protocol/decode.js";
import { foldName } from "../../formats/text/names.js";
import { LF, quote } from "../../formats/text/text.js";
import { ConfigError } from "../../base/errors.js";
import { Rejection } from "../../base/event.js";
import type { Log } from "../../base/log.js";
import { endsInHeader, findTable } from "./csv-header.js";
import type { Splitter } from "./frames.js";
import { JsonSplitter } from "./split-json.js";
import { LineSplitter, PointSplitter } from "./split-lines.js";

/** How much of an input is looked at. */
export const HEAD_BYTES = 256 * 1024;
const SAMPLE_LINES = 20;

/** The start of an input. */
export interface Head {
  /** Its first whole lines, or a part of the first where that is too long. */
  readonly lines: Buffer;
  /** The first `HEAD_BYTES`, where the input goes on beyond them. */
  readonly cut?: Buffer;
}

/** A fixed amount, so that what is found in it does not depend on how the bytes arrived. */
export function headOf(bytes: Buffer, hasEnded: boolean): Head {
  if (hasEnded && bytes.length <= HEAD_BYTES) return { lines: bytes };
  const start = bytes.subarray(0, HEAD_BYTES);
  const lines = start.includes(LF) ? start.subarray(0, start.lastIndexOf(LF) + 1) : start;
  return { lines, cut: start.length === HEAD_BYTES ? start : undefined };
}

export interface Layout {
  readonly decode: DecodeOptions;
  splitter(): Splitter;
}

const EXTENSIONS: readonly (readonly [RegExp, InputFormat])[] = [
  [/\.(?:json|ndjson|jsonl)(?:\.gz)?$/i, "json"],
  [/\.(?:csv|tsv|psv)(?:\.gz)?$/i, "csv"],
  [/\.(?:lp|line|influx)(?:\.gz)?$/i, "line-protocol"],
];

export function formatByName(name: string): InputFormat | undefined {
  return EXTENSIONS.find(([extension]) => extension.test(name))?.[1];
}

/** JSON where nothing else shows, since that also takes plain text. */
export function formatByContent(head: Buffer, options: Partial<DecodeOptions>): InputFormat {
  if (options.csvColumns !== undefined || options.csvDelimiter !== undefined) return "csv";
  const lines = head
    .toString()
    .split(/\r?\n/)
    .map((line) => line.trim())
    .filter((line) => line !== "" && !line.startsWith("#"))
    .slice(0, SAMPLE_LINES);
  if (lines.some((line) => /^[[\s]*(?:\{\s*(?:["'].*)?)?$/s.test(line) || /^\[.*\]$/.test(line))) return "json";
  if (lines.some((line) => !(parseLine(line) instanceof Rejection))) return "line-protocol";
  const { width, fittingRows } = findTable(head, options);
  return width > 1 && fittingRows > 1 ? "csv" : "json";
}

export function layoutOf(name: string, head: Head, options: DecodeOptions, log: Log): Layout {
  switch (options.format) {
    case "json":
      return { decode: options, splitter: () => new JsonSplitter() };
    case "line-protocol":
      return { decode: options, splitter: () => (options.isPlainLines ? new LineSplitter() : new PointSplitter()) };
    case "csv":
      return csvLayout(name, head, options, log);
    case "avro":
    case "protobuf": {
      const message = `${options.format} is read from Kafka alone; for ${name}, use json, csv or line-protocol`;
      throw new ConfigError([{ setting: "INPUT_FORMAT", message }]);
    }
  }
}

function csvLayout(name: string, { lines, cut }: Head, options: DecodeOptions, log: Log): Layout {
  const table = findTable(lines, options);
  if (cut !== undefined && options.csvColumns === undefined && endsInHeader(cut, table, options)) {
    const message =
      `the header of ${name} does not end within its first ${HEAD_BYTES / 1024} KiB, which is the limit; ` +
      "keep only the columns that the job reads, or shorten their names, or save it as NDJSON";
    throw new ConfigError([{ setting: "input", message }]);
  }
  const { columns, header, delimiter, headerLine, firstLine, width } = table;
  if (columns?.some((column) => column.includes("\ufffd")) === true) {
    throw new ConfigError([{ setting: "input", message: `the header of ${name} ${notText(UTF8)}` }]);
  }
  if (columns === undefined && width > 0) {
    const message =
      `${name} has no header, or one with numbers for names, or rows with more or fewer cells than its header; ` +
      `name its ${width} columns, as in time,host,bytes, or quote the cells that hold a delimiter`;
    throw new ConfigError([{ setting: "CSV_COLUMNS", message }]);
  }
  if (columns !== undefined && header !== undefined) compareHeader(name, columns, header, log);
  if (headerLine > 1)
    log.info({ input: name }, `The header of ${name} is on line ${headerLine}; what is above is skipped`);
  const decode = { ...options, csvColumns: columns ?? [], csvDelimiter: delimiter, csvHead: table };
  return { decode, splitter: () => new LineSplitter(delimiter, firstLine) };
}

/** CSV_COLUMNS may rename a header's columns. Where it has one of the header's names at another place, it is wrong. */
function compareHeader(name: string, columns: readonly string[], header: readonly string[], log: Log): void {
  const names = header.map(foldName);
  const renamed = columns.filter((column, at) => foldName(column) !== names[at]);
  const moved = renamed.find((column) => foldName(column) !== "" && names.includes(foldName(column)));
  if (moved !== undefined) {
    const message = `has ${quote(moved)} at another place than the header of ${name}; unset it, or follow that order`;
    throw new ConfigError([{ setting: "CSV_COLUMNS", message }]);
  }
  if (renamed.length > 0) {
    // It may be an event after all, so it is not quoted.
    log.info({ input: name }, `The first row of the table in ${name} is taken for a header, and is skipped`);
  }
}
