/** A user's objects hold more than JSON can. Here they become values that expressions read, or text to store. */
import { DEPTH_MAX } from "../../formats/decoder/limits.js";
import { exactInteger } from "../../formats/text/text.js";
import type { Value } from "../../base/event.js";

/** Copies own members. A member that encloses itself, or lies too deep, becomes null. */
function copy(value: unknown, leaf: (value: unknown) => Value, rename: (name: string) => string): Value {
  const around = new Set<object>();
  const visit = (part: unknown): Value => {
    if (typeof part !== "object" || part === null || part instanceof Date) return leaf(part);
    if (around.has(part) || around.size >= DEPTH_MAX) return null;
    around.add(part);
    const members = (): [string, unknown][] => Object.entries(part).filter(([, member]) => member !== undefined);
    const copied = Array.isArray(part)
      ? Array.from(part, visit)
      : Object.fromEntries(members().map(([name, member]) => [rename(name), visit(member)]));
    around.delete(part);
    return copied;
  };
  return visit(value);
}

function plainLeaf(value: unknown): Value {
  if (typeof value === "string" || typeof value === "boolean" || typeof value === "number") return value;
  // As text, a date that is none is rejected where a time is needed, and not skipped.
  if (value instanceof Date) return Number.isNaN(value.getTime()) ? "Invalid Date" : value.toISOString();
  return typeof value === "bigint" ? exactInteger(value) : null;
}

/** What expressions see. A `Date` is its ISO text. */
export function toValue(value: unknown): Value {
  return typeof value === "object" && value !== null ? copy(value, plainLeaf, (name) => name) : plainLeaf(value);
}

function taggedLeaf(value: unknown): Value {
  if (typeof value === "bigint") return { $bigint: String(value) };
  if (value instanceof Date) return { $date: plainLeaf(value) };
  return typeof value === "number" && !Number.isFinite(value) ? { $number: String(value) } : plainLeaf(value);
}

/** What `JSON.stringify` can write exactly. A member whose name begins with `$` gets another, to tell it from a tag. */
export function toTagged(value: unknown): Value {
  return copy(value, taggedLeaf, (name) => (name.startsWith("$") ? `$${name}` : name));
}

function tagText(text: unknown): string {
  if (typeof text !== "string") throw new SyntaxError("$bigint, $date and $number must hold text");
  return text;
}

/** The reverse of `toTagged`, for `JSON.parse`. A bad tag is a `SyntaxError`. */
export function reviveTagged(_name: string, value: unknown): unknown {
  if (typeof value !== "object" || value === null || Array.isArray(value)) return value;
  if ("$bigint" in value) return BigInt(tagText(value.$bigint));
  if ("$date" in value) return new Date(tagText(value.$date));
  if ("$number" in value) return Number(tagText(value.$number));
  const unescaped = (name: string): string => (name.startsWith("$$") ? name.slice(1) : name);
  return Object.fromEntries(Object.entries(value).map(([name, member]) => [unescaped(name), member]));
}
