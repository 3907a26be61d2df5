import { ConfigError } from "../base/errors.js";
import type { Path } from "../base/event.js";
import { CsvDecoder, type CsvHead } from "./csv/decoder.js";
import type { DecodeContext, Decoder } from "./decoder/decoder.js";
import { jsonDecoder } from "./json/decoder.js";
import { LineProtocolDecoder } from "./line-protocol/decode.js";
import { TranscodingDecoder } from "./decoder/transcoding.js";
import type { SchemaRegistry } from "./schemas/registry.js";

export type InputFormat = "json" | "csv" | "line-protocol" | "avro" | "protobuf";

export interface DecodeOptions {
  readonly format: InputFormat;
  /** Of text with no byte order mark. */
  readonly encoding?: string;
  readonly csvColumns?: readonly string[];
  readonly csvDelimiter?: string;
  readonly csvDecimal?: "." | ",";
  readonly csvHead?: CsvHead;
  /** Of Avro or Protobuf records that name none. */
  readonly schema?: string;
  /** A file or a stream is cut at every line end, for a decoder of the library's user. */
  readonly isPlainLines?: boolean;
}

/** Loads a format's libraries only when it is the one in use. */
export async function openDecoder(
  options: DecodeOptions,
  paths: readonly Path[],
  context: DecodeContext,
  registry?: SchemaRegistry,
): Promise<Decoder> {
  const { format, csvColumns: columns, csvDelimiter: delimiter = ",", csvDecimal: decimal } = options;
  const ofText = (decoder: Decoder): Decoder => new TranscodingDecoder(decoder, options.encoding);
  if (context.needsLineProtocol === true && format !== "line-protocol") {
    refuse(
      "INPUT_FORMAT",
      `is ${format}, but GROUP BY * and :MEASUREMENT take the tags and the measurement of line protocol; ` +
        "name the tags and the measurement, as in INTO readings GROUP BY device, or set it to line-protocol",
    );
  }
  switch (format) {
    case "json":
      return ofText(jsonDecoder(paths, context.leavesTextInPlace, context.needsNumber, context.typed));
    case "line-protocol":
      return ofText(new LineProtocolDecoder(paths, context));
    case "csv":
      if (columns === undefined)
        refuse("CSV_COLUMNS", "CSV records have no header; name the columns, as in time,host,bytes");
      if (Buffer.byteLength(delimiter) !== 1 || /["\r\n]/.test(delimiter)) {
        refuse("CSV_DELIMITER", "must be one ASCII character other than a quote, such as ; or a tab");
      }
      return ofText(new CsvDecoder({ columns, delimiter, decimal, head: options.csvHead }, paths, context));
    case "avro":
    case "protobuf": {
      if (options.schema !== undefined) {
        return (await import("./schemas/file-decoder.js")).schemaFileDecoder(format, options.schema, paths, context);
      }
      if (registry === undefined) refuse("SCHEMA_REGISTRY_URL", `is needed to read ${format}`);
      const { RegistryDecoder } = await import("./schemas/decoder.js");
      return new RegistryDecoder(format.toUpperCase(), registry, paths, context);
    }
  }
}

function refuse(setting: string, message: string): never {
  throw new ConfigError([{ setting, message }]);
}
