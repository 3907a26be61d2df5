import { Rejection } from "../../base/event.js";
import { WrittenValue } from "../../formats/decoder/typed.js";
import { encodeFieldValue, fieldValueFault } from "../../formats/line-protocol/encode.js";
import { quote } from "../../formats/text/text.js";

/** Text that a string field holds as it is. */
const PLAIN_TEXT = /^[ !#-[\]-~]{0,4096}$/;

/** What follows a field's `=`. A number is a float. There is nothing for a null. */
export function writtenValue(name: string, value: unknown): string | Rejection | undefined {
  if (typeof value === "number" && Number.isFinite(value)) return String(value);
  if (typeof value === "string" && PLAIN_TEXT.test(value)) return `"${value}"`;
  if (value instanceof WrittenValue) return value.text;
  if (typeof value === "boolean") return String(value);
  if (value instanceof Rejection) return value;
  if (typeof value === "bigint" && Number.isFinite(Number(value))) return String(value);
  if (typeof value !== "number" && typeof value !== "string" && typeof value !== "bigint") return undefined;
  // It is stored in UTF-8, which has no place for half a character.
  const carried = typeof value === "string" ? Buffer.from(value).toString() : Number(value);
  const fault = fieldValueFault(carried);
  if (fault === undefined) return encodeFieldValue(carried);
  const message = `the field ${quote(name)} cannot be written: ${fault}; mend the event, or leave the field out`;
  return new Rejection(typeof value === "string" ? "limit" : "type", message);
}
