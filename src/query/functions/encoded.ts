/** Functions that read what a producer has packed into a text. */
import { type Path, pick, Rejection, type Value } from "../../base/event.js";
import { parseJson } from "../../formats/json/parse.js";
import { decimal } from "../../formats/schemas/values.js";
import { quote } from "../../formats/text/text.js";
import type { FunctionTable } from "./function.js";

/** A query that reads several members of one text parses it once. */
let last: { readonly text: string; readonly value: Value | Rejection } = { text: "", value: null };

function parsed(text: string): Value | Rejection {
  if (text === last.text) return last.value;
  const value = text === "" ? null : parseJson(text);
  const isBroken = value instanceof Rejection && value.reason === "decode";
  last = { text, value: isBroken ? new Rejection("type", `${quote(text)} is ${value.message}`) : value };
  return last.value;
}

/** Up to 384 bytes, which are over 900 digits. */
const BASE64 = /^(?:[A-Za-z\d+/]{4}){0,127}[A-Za-z\d+/]{2}(?:[A-Za-z\d+/]{2}|[A-Za-z\d+/]=|==)$/;
const SCALE_MAX = 1000;

const NO_SCALE = new Rejection(
  "type",
  "the text does not say where its decimal point is; give the scale of its schema, as in connect_decimal(price, 2)",
);
const NO_DECIMAL = new Rejection("type", "it takes base64 text, or an object with such a value and a whole scale");

function connectDecimal(value: Value, givenScale?: number): Value | Rejection {
  // Avro's decimals, and JSON's under decimal.format=NUMERIC, are numbers already.
  if (typeof value === "number" || typeof value === "bigint") return value;
  if (value === "") return null;
  const [text, scale] =
    typeof value === "string" ? [value, givenScale] : [pick(value, ["value"]), pick(value, ["scale"])];
  if (typeof text !== "string") return NO_DECIMAL;
  if (!BASE64.test(text)) return new Rejection("type", `${quote(text)} is no decimal in base64`);
  if (scale === undefined) return NO_SCALE;
  if (typeof scale !== "number" || !Number.isInteger(scale) || Math.abs(scale) > SCALE_MAX) return NO_DECIMAL;
  return decimal(Buffer.from(text, "base64"), scale);
}

export const ENCODED_FUNCTIONS = {
  json: {
    written: "(x).a.b",
    doc: "a member of the JSON that the text `x` holds",
    takes: ["value"],
    hasMembers: true,
    create(constants) {
      const path = constants.slice(1) as Path;
      return (value: Value) => {
        const root = typeof value === "string" ? parsed(value) : value;
        return root instanceof Rejection ? root : pick(root, path);
      };
    },
  },
  connect_decimal: {
    written: "(x[, scale])",
    doc: "the number in Kafka Connect's base64, which needs its scale, or in Debezium's `{scale, value}`",
    takes: ["value", "integer"],
    optional: 1,
    create: () => connectDecimal,
  },
} as const satisfies FunctionTable;
