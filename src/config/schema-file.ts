/** Reads SCHEMA_FILE into one text, which the job's definition holds: old windows are read again as they were first. */
import { existsSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { compile } from "../formats/schemas/avro.js";
import { isDescriptorSet, protoSchema } from "../formats/schemas/proto-file.js";
import type { Draft } from "./draft.js";
import { Misfit } from "./kinds/kinds.js";
import { NOT_TEXT, readSmallFile, textIn } from "./kinds/text-file.js";
import type { Settings } from "./settings.js";

/** Without its comments and what the records do not use. Each query's definition has a copy. */
const SCHEMA_BYTES_MAX = 128 * 1024;
const SAYS_NOTHING_OF_BYTES = ["doc", "default", "aliases"];

export function withSchema(draft: Draft, settings: Settings): Settings {
  const { schemaFile: path, schemaMessage, inputFormat: format } = settings;
  if (schemaMessage !== undefined && (path === undefined || format === "avro")) {
    draft.fault("SCHEMA_MESSAGE", "names a message in a Protobuf SCHEMA_FILE, and there is none; unset it");
  }
  if (path === undefined) return settings;
  if (format !== "avro" && format !== "protobuf") {
    if (draft.trusts("INPUT_FORMAT")) draft.fault("SCHEMA_FILE", "needs INPUT_FORMAT=avro or INPUT_FORMAT=protobuf");
    return settings;
  }
  const schema = schemaIn(path, format, schemaMessage);
  if (typeof schema === "string" && Buffer.byteLength(schema) <= SCHEMA_BYTES_MAX) return { ...settings, schema };
  const tooLarge = `has a schema of more than ${SCHEMA_BYTES_MAX / 1024} KiB; use a schema registry`;
  draft.fault("SCHEMA_FILE", typeof schema === "string" ? tooLarge : schema.why);
  return settings;
}

function schemaIn(path: string, format: "avro" | "protobuf", message: string | undefined): string | Misfit {
  const bytes = readSmallFile(path);
  if (bytes instanceof Misfit) return bytes;
  const text = isDescriptorSet(bytes) ? undefined : textIn(bytes);
  if (text instanceof Misfit) return new Misfit(`${NOT_TEXT.why}; give the schema itself, saved as UTF-8`);
  const isAvro = text !== undefined && /^\s*[{["]/.test(text);
  if (format === "avro")
    return isAvro ? avroSchema(text) : new Misfit("is not JSON, as an .avsc is; check INPUT_FORMAT");
  if (isAvro) return new Misfit("is JSON, and no .proto file or descriptor set; for Avro, set INPUT_FORMAT=avro");
  const readImport = (name: string): string | undefined => importOf(name, dirname(resolve(path)));
  const schema = protoSchema(text === undefined ? { descriptorSet: bytes } : { text, readImport }, message);
  return schema instanceof Error ? new Misfit(schema.message) : schema;
}

function avroSchema(text: string): string | Misfit {
  const read = compile({ type: "AVRO", text, references: [] });
  if (read instanceof Error) return new Misfit(`is no usable Avro schema: ${read.message.slice(0, 200)}`);
  return JSON.stringify(JSON.parse(text), (key, value: unknown) =>
    SAYS_NOTHING_OF_BYTES.includes(key) ? undefined : value,
  );
}

/** An import's name starts at some folder above the file, which protoc would have been told. */
function importOf(name: string, folder: string): string | undefined {
  const path = join(folder, name);
  if (!existsSync(path)) return dirname(folder) === folder ? undefined : importOf(name, dirname(folder));
  const bytes = readSmallFile(path);
  const text = bytes instanceof Misfit ? bytes : textIn(bytes);
  if (text instanceof Misfit) throw new Error(`the import ${name} ${text.why}`);
  return text;
}
