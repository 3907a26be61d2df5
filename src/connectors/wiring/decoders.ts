import type { Clock } from "../../base/clock.js";
import { ConfigError } from "../../base/errors.js";
import type { Path } from "../../base/event.js";
import { CsvDecoder, type CsvHead } from "../../formats/csv/decoder.js";
import type { Decoder } from "../../formats/decoder/decoder.js";
import { jsonDecoder } from "../../formats/json/decoder.js";
import { LineProtocolDecoder } from "../../formats/line-protocol/decode.js";
import { TranscodingDecoder } from "../../formats/decoder/transcoding.js";

export type InputFormat = "json" | "csv" | "line-protocol" | "avro" | "protobuf";

export interface DecodeOptions {
  readonly format: InputFormat;
  /** Of text with no byte order mark. */
  readonly encoding?: string;
  readonly csvColumns?: readonly string[];
  readonly csvDelimiter?: string;
  readonly csvDecimal?: "." | ",";
  readonly csvHead?: CsvHead;
  readonly schemaRegistry?: { readonly url: string; readonly username?: string; readonly password?: string };
}

export interface DecodeContext {
  readonly clock: Clock;
  /** Only a query will read the rows, so a text in them may be a `TextSpan`. */
  readonly leavesTextInPlace?: boolean;
  /** For each path, whether a number may be needed of it. Without this, of every one. */
  readonly needsNumber?: readonly boolean[];
  /** Only the times of a file's events are wanted, so a row with a fault elsewhere may pass for an event. */
  readonly skims?: boolean;
  /** Told when the schema registry cannot be used, and with `undefined` once it is back. */
  readonly problem: (problem: { message: string; remedy: string } | undefined) => void;
}

/** Loads a format's libraries only when it is the one in use. */
export async function openDecoder(
  options: DecodeOptions,
  paths: readonly Path[],
  context: DecodeContext,
): Promise<Decoder> {
  const { format, csvColumns: columns, csvDelimiter: delimiter = ",", csvDecimal: decimal, schemaRegistry } = options;
  const ofText = (decoder: Decoder): Decoder => new TranscodingDecoder(decoder, options.encoding);
  switch (format) {
    case "json":
      return ofText(jsonDecoder(paths, context.leavesTextInPlace));
    case "line-protocol":
      return ofText(new LineProtocolDecoder(paths));
    case "csv":
      if (columns === undefined)
        refuse("CSV_COLUMNS", "CSV records have no header; name the columns, as in time,host,bytes");
      if (Buffer.byteLength(delimiter) !== 1 || /["\r\n]/.test(delimiter)) {
        refuse("CSV_DELIMITER", "must be one ASCII character other than a quote, such as ; or a tab");
      }
      return ofText(new CsvDecoder({ columns, delimiter, decimal, head: options.csvHead }, paths, context));
    case "avro":
    case "protobuf": {
      if (schemaRegistry === undefined) refuse("SCHEMA_REGISTRY_URL", `is needed to read ${format}`);
      const { Registry } = await import("../registry/client.js");
      const { RegistryDecoder } = await import("../../formats/schemas/decoder.js");
      const { language } = await (format === "avro" ? import("../../formats/schemas/avro.js") : import("../../formats/schemas/protobuf.js"));
      return new RegistryDecoder(language, new Registry(schemaRegistry, context), paths);
    }
  }
}

function refuse(setting: string, message: string): never {
  throw new ConfigError([{ setting, message }]);
}
