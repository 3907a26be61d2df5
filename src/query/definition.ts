import type { DecodeOptions, InputFormat } from "../formats/open.js";
import type { TimeOptions } from "../formats/time/reader.js";

/** The settings that say how a record becomes an event with a time. */
export interface InputDefinition {
  readonly inputFormat: InputFormat | undefined;
  readonly inputEncoding: string;
  readonly csvColumns: readonly string[] | undefined;
  readonly csvDelimiter: string | undefined;
  readonly csvDecimal: "." | "," | undefined;
  readonly timeUnit: TimeOptions["unit"];
  readonly timeFormat: string;
  readonly timeZone: string;
}

/** The settings that say what a job computes, as the user wrote them. Plain JSON: checkpoints store it. */
export interface Definition {
  readonly timeField: string;
  /** `none` for no tags. */
  readonly groupBy: string;
  readonly aggregates: string;
  readonly where: string | undefined;
  readonly measurement: string;
  readonly tags: string | undefined;
  readonly windowSizeMs: number;
  readonly windowSlideMs: number;
  readonly windowTimestamp: "start" | "end";
  /** Which functions of a library's user the events pass, such as `decode, transform`. No command can run them. */
  readonly functions?: string;
  /** A checkpoint may lack this and `topics`. The job that goes on from it adopts those of its settings. */
  readonly input?: InputDefinition;
  /** Sorted, and a pattern between slashes. */
  readonly topics?: readonly string[];
}

/** Has every member, so that spreading it over other settings replaces those that it leaves unset too. */
export function inputOf(from: InputDefinition): InputDefinition {
  const { inputFormat, inputEncoding, csvColumns, csvDelimiter, csvDecimal, timeUnit, timeFormat, timeZone } = from;
  return { inputFormat, inputEncoding, csvColumns, csvDelimiter, csvDecimal, timeUnit, timeFormat, timeZone };
}

export function decodeOptionsOf(input: InputDefinition): Partial<DecodeOptions> {
  const { inputFormat: format, inputEncoding: encoding, csvColumns, csvDelimiter, csvDecimal } = input;
  return { format, encoding, csvColumns, csvDelimiter, csvDecimal };
}

export function timeOptionsOf(input: InputDefinition | undefined): TimeOptions {
  return { unit: input?.timeUnit ?? "auto", format: input?.timeFormat ?? "auto", zone: input?.timeZone ?? "UTC" };
}

/** For each setting, by its name, a text that is the same however the setting is spelled. */
export function inputMeaning(input: InputDefinition): Record<string, string> {
  return {
    INPUT_FORMAT: input.inputFormat ?? "json",
    INPUT_ENCODING: input.inputEncoding,
    CSV_COLUMNS: input.csvColumns?.join() ?? "",
    CSV_DELIMITER: JSON.stringify(input.csvDelimiter ?? ","),
    CSV_DECIMAL: input.csvDecimal === undefined ? "" : JSON.stringify(input.csvDecimal),
    TIME_UNIT: input.timeUnit,
    TIME_FORMAT: input.timeFormat,
    TIME_ZONE: input.timeZone.toUpperCase(),
  };
}

/** The stored definition, with what it does not record taken from today's. */
export function completed(stored: Definition, today: Definition): Definition {
  return { ...stored, input: stored.input ?? today.input, topics: stored.topics ?? today.topics };
}
