/** Every setting, described once. Variables, flags, help, the reference page and the library's options come from here. */
import { INFLUX, KAFKA, KAFKA_SECURITY, SINK } from "./schema/connections.js";
import { CHECKPOINTS, FAILURES, PROCESS } from "./schema/operations.js";
import { INPUT, LOOKUPS, QUERY, WINDOWS } from "./schema/processing.js";
import type { SettingSection, Setting } from "./schema/setting.js";

export const SECTIONS = {
  Kafka: KAFKA,
  "Kafka security": KAFKA_SECURITY,
  InfluxDB: INFLUX,
  Input: INPUT,
  Query: QUERY,
  Windows: WINDOWS,
  Writing: SINK,
  "Checkpoints and savepoints": CHECKPOINTS,
  "Look-ups": LOOKUPS,
  Failures: FAILURES,
  "The process": PROCESS,
} as const satisfies Record<string, SettingSection>;

type Merged<Union> = (Union extends unknown ? (part: Union) => void : never) extends (all: infer All) => void
  ? All
  : never;

export type Schema = Merged<(typeof SECTIONS)[keyof typeof SECTIONS]>;

export type SettingName = keyof Schema;

export const SCHEMA = new Map(
  Object.values<SettingSection>(SECTIONS).flatMap((section) => Object.entries(section)),
) as unknown as ReadonlyMap<SettingName, Setting>;

export type CamelCase<Name extends string> = Name extends `${infer Head}_${infer Rest}`
  ? `${Lowercase<Head>}${Capitalize<CamelCase<Rest>>}`
  : Lowercase<Name>;

/** `WINDOW_SIZE` is the library's `windowSize`. */
export function optionName(name: string): string {
  return name.toLowerCase().replace(/_(.)/g, (_, initial: string) => initial.toUpperCase());
}

/** `WINDOW_SIZE` is the flag `window-size`. */
export function flagName(name: string): string {
  return name.toLowerCase().replaceAll("_", "-");
}

/** A password may begin or end with a space, and a delimiter may be one. Errors count the lines of queries. */
export function tidy(name: string, text: string): string {
  if (name === "QUERIES") return text.trimEnd();
  const keepsSpaces = /_(?:PASSWORD|SECRET)$/.test(name) || (name === "CSV_DELIMITER" && text.length === 1);
  return keepsSpaces ? text.replace(/[\r\n]+$/, "") : text.trim();
}
