import type { Clock } from "../clock.js";
import { ConfigError } from "../errors.js";
import type { Path } from "../event.js";
import type { Decoder } from "./decoder.js";
import { jsonDecoder } from "./json.js";

export type InputFormat = "json" | "csv" | "line-protocol" | "avro" | "protobuf";

export interface DecodeOptions {
  readonly format: InputFormat;
  readonly csvColumns?: readonly string[];
  readonly csvDelimiter?: string;
  readonly csvDecimal?: "." | ",";
  readonly schemaRegistry?: { readonly url: string; readonly username?: string; readonly password?: string };
}

export interface DecodeContext {
  readonly clock: Clock;
  /** Told when the schema registry cannot be used, and with `undefined` once it is back. */
  readonly problem: (problem: { message: string; remedy: string } | undefined) => void;
}

/** Loads a format's libraries only when it is the one in use. */
export async function openDecoder(
  options: DecodeOptions,
  paths: readonly Path[],
  _context: DecodeContext,
): Promise<Decoder> {
  if (options.format === "json") return jsonDecoder(paths);
  throw new ConfigError([{ setting: "INPUT_FORMAT", message: `${options.format} cannot be read; use json` }]);
}
