/** `fill(0)`: what each field of a silent series gets. */
import type { FieldValue } from "../../formats/line-protocol/encode.js";
import { CASTS } from "../expressions/casts.js";
import { fieldTypeOf } from "./fields.js";
import type { Named } from "./scopes.js";
import { isWildcard } from "./wildcards.js";

/** Is given the field's last value. What InfluxDB cannot hold comes out as `Infinity`. */
export type Filler = (last: FieldValue | null) => FieldValue | null;

/** A field keeps its type, and text is left out. A wildcard fills the fields that it gave last. */
export function fillerOf({ expression }: Named, number: number): Filler {
  const integer = (CASTS.integer.convert(number) ?? Infinity) as number | bigint;
  const type = fieldTypeOf(expression);
  const value = { float: number, integer, boolean: number !== 0, string: null }[type];
  if (!isWildcard(expression)) return () => value;
  // A count is 0 in the groups that it has not taken.
  if (type !== "string") return (last) => (last === null || (type === "integer" && last === 0) ? null : value);
  return (last) => (typeof last === "string" ? spelledLike(last, number, integer) : null);
}

/** `first(*)` and `last(*)` hold a value as a line spells it. */
function spelledLike(last: string, number: number, integer: number | bigint): FieldValue | null {
  if (last.startsWith('"')) return null;
  if (/^[tf]/i.test(last)) return String(number !== 0);
  const suffix = /[iu]$/.exec(last)?.[0];
  if (suffix === undefined) return String(number);
  return integer === Infinity || (suffix === "u" && integer < 0) ? Infinity : `${integer}${suffix}`;
}
