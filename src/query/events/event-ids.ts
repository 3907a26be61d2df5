/** What `DEDUPLICATE_BY` reads of an event. */
import { createHash } from "node:crypto";
import { formatDuration } from "../../base/duration.js";
import { Rejection, type Row, type Value } from "../../base/event.js";
import { Key } from "../aggregates/key.js";
import { type Definition, inputMeaning, timeOptionsOf } from "../plan/definition.js";
import { Compiler } from "../expressions/compiler.js";
import { format } from "../expressions/format.js";
import { parseExpression, parseItems } from "../expressions/parse.js";
import type { PathRead } from "../expressions/syntax.js";
import { isNothing } from "../expressions/values.js";
import { KeyWriter } from "../points/key-writer.js";
import type { Plan } from "../plan/plan.js";
import type { RowLayout } from "../plan/row-layout.js";

/** A longer id is kept as its SHA-256. */
const MAX_ID_BYTES = 254;

/** No character's bytes begin with either. */
const SEPARATOR = { bytes: Uint8Array.of(0x81), start: 0, end: 1 };
const DIGEST_MARK = Uint8Array.of(0x82);

const writer = new KeyWriter();

export interface EventIds {
  /** Nothing where a part of it has no value. It is valid until the next call, of any query's. */
  idOf(row: Row): Key | undefined;
  /** Set while the query is given a duplicate, of which `keeps` is then false. */
  isDuplicate: boolean;
}

/** All of a definition that bears on which events are duplicates. */
export type DuplicateRule = Pick<Definition, "deduplicate" | "timeField" | "input" | "functions">;

export function ruleOf({ deduplicate, timeField, input, functions }: Definition): DuplicateRule {
  return { deduplicate, timeField, input, functions };
}

export function isSameRule(a: DuplicateRule, b: DuplicateRule): boolean {
  const meaningOf = (rule: DuplicateRule): string => {
    const { timeField, input, functions } = rule;
    const time = format(parseExpression(timeField));
    return JSON.stringify([idMeaning(rule), time, input && inputMeaning(input), functions]);
  };
  return meaningOf(a) === meaningOf(b);
}

export function idMeaning({ deduplicate }: Pick<Definition, "deduplicate">): Record<string, string> {
  if (deduplicate === undefined) return { DEDUPLICATE_BY: "" };
  const parts = parseItems(deduplicate.by).map(({ expression }) => format(expression));
  return { DEDUPLICATE_BY: parts.join(", "), DEDUPLICATE_WITHIN: formatDuration(deduplicate.withinMs) };
}

export function compileIds({ input }: Definition, { id, time }: Plan, rows: RowLayout): EventIds | undefined {
  if (id.length === 0) return undefined;
  const compiler = new Compiler((it) => rows.slotOf((it as PathRead).path), rows.paths.length, timeOptionsOf(input), {
    spellingOf: (leaf) => rows.spellingOf(leaf),
    encoding: input?.inputEncoding,
    eventTime: time,
  });
  const parts = id.map((part) => ({ spanOf: compiler.span(part), valueOf: compiler.value(part) }));
  const soleSpanOf = parts.length === 1 ? parts[0]?.spanOf : undefined;
  const key = new Key();

  const wrote = (row: Row): boolean => {
    for (const { spanOf, valueOf } of parts) {
      if (writer.length > 0) writer.span(SEPARATOR);
      const span = spanOf(row);
      const value = span === undefined ? valueOf(row) : null;
      if (span !== undefined) writer.span(span);
      else if (compiler.takeRejection() !== undefined || isNothing(value) || value instanceof Rejection) return false;
      else writer.distinct(typeof value === "object" ? textOf(value) : value);
    }
    return true;
  };
  const idOf = (row: Row): Key | undefined => {
    const span = soleSpanOf?.(row);
    if (span !== undefined && span.end - span.start <= MAX_ID_BYTES) {
      key.setSpan(span);
      return key;
    }
    const isWhole = wrote(row);
    const isLong = writer.length > MAX_ID_BYTES;
    writer.finish(key);
    if (!isWhole || !isLong) return isWhole ? key : undefined;
    const text = JSON.stringify(parts.map(({ valueOf }) => textOf(valueOf(row))));
    const digest = Buffer.concat([DIGEST_MARK, createHash("sha256").update(text).digest()]);
    key.set(digest, 0, digest.length);
    return key;
  };
  return { idOf, isDuplicate: false };
}

/** The order of an object's members makes no difference. */
function textOf(value: Value): string {
  if (typeof value !== "object" || value === null) return String(value);
  const members = Object.entries(value).map(([name, it]) => JSON.stringify([name, textOf(it)]));
  return `{${members.sort().join()}}`;
}
