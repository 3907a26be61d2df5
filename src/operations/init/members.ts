/** Takes events apart into their members, each with the expression that reads it and the values that it has had. */
import { type Path, Rejection, type Value } from "../../base/event.js";
import { parseJson } from "../../formats/json/parse.js";
import { foldName } from "../../formats/text/names.js";
import { readJackson } from "../../formats/time/spellings.js";
import { format, formatPath } from "../../query/expressions/format.js";
import { descendants, type Expression } from "../../query/expressions/syntax.js";
import { Tokens } from "../../query/expressions/tokens.js";
import { readList } from "../../query/plan/stars.js";
import type { WholeEvent } from "./events.js";

/** Beyond this many, as where the names are ids, new members are not noticed. */
const MEMBERS_MAX = 2000;
const DEPTH_MAX = 10;

export interface SampledMember {
  /** As a setting spells it. */
  readonly expression: string;
  /** The names that lead to it, without those of an envelope. */
  readonly names: readonly string[];
  /** By the event's place in its list. Null and `""` are left out. */
  readonly values: Map<number, Value>;
  /** The same as they read where a number is needed, if that differs. */
  readonly numbers?: Map<number, Value | Rejection>;
  /** Whether some event has members below it. */
  isHolder?: boolean;
}

export type Members = { readonly [name: string]: Value };

export function hasMembers(value: Value | undefined | Rejection): value is Members {
  return typeof value === "object" && value !== null && !Array.isArray(value) && !(value instanceof Rejection);
}

/** `events` hold what is at `root` in the real ones. The members are in the order in which they first came. */
export function membersOf(events: readonly WholeEvent[], root: Path = []): SampledMember[] {
  const members = new Map<string, SampledMember>();
  const holders = new Set<string>();
  events.forEach(({ value: event, numbers }, at) => {
    const visit = (holder: Members, start: string, above: readonly string[]): void => {
      for (const [name, given] of Object.entries(holder)) {
        // A path finds a column whatever its spaces, so a header's line break need not be spelt.
        const step = numbers === undefined ? name : name.replace(/[\r\n\t]+/g, " ");
        const expression = start === "" ? formatPath([step]) : start + formatPath(["x", step]).slice("x".length);
        const names = [...above, step];
        const inner = above.length < DEPTH_MAX ? holderIn(given) : undefined;
        if (inner !== undefined) {
          if (holders.size < MEMBERS_MAX) holders.add(expression);
          visit(inner, inner === given ? expression : `json(${expression})`, names);
          continue;
        }
        if (!members.has(expression) && members.size < MEMBERS_MAX) {
          members.set(expression, { expression, names, values: new Map(), numbers: numbers && new Map() });
        }
        const member = given === null || given === "" ? undefined : members.get(expression);
        member?.values.set(at, given);
        member?.numbers?.set(at, numbers?.[name] ?? null);
      }
    };
    if (hasMembers(event)) visit(event, formatPath(root), []);
  });
  for (const member of members.values()) member.isHolder = holders.has(member.expression);
  return [...members.values()].filter(({ isHolder, values }) => !isHolder || values.size > 0);
}

/** An object, or JSON in a text, unless it is one value in several parts. */
function holderIn(value: Value): Members | undefined {
  const inner = typeof value === "string" && value.startsWith('{"') ? parseJson(value) : value;
  if (!hasMembers(inner) || isScaledDecimal(inner)) return undefined;
  return Number.isNaN(readJackson(inner, (wallMs) => wallMs)) ? inner : undefined;
}

/** Debezium's form of a decimal whose scale varies. */
export function isScaledDecimal(value: Value): boolean {
  if (!hasMembers(value) || Object.keys(value).length !== 2) return false;
  return Number.isInteger(value.scale) && typeof value.value === "string";
}

/** Those that a setting's expression, or its list of them, reads. A column may be spelt in another case. */
export function membersReadBy(text: string, members: readonly SampledMember[]): SampledMember[] {
  const parts = partsOf(text);
  const read = new Set(parts.map(format));
  const folded = new Set(parts.flatMap((it) => (it.kind === "path" ? [foldName(it.path.join("."))] : [])));
  return members.filter(({ expression, names, numbers }) => {
    return read.has(expression) || (numbers !== undefined && folded.has(foldName(names.join("."))));
  });
}

/** The paths in such a text that lead to no member, nor to JSON in a text. */
export function unknownPaths(text: string, members: readonly SampledMember[]): string[] {
  const paths = partsOf(text).flatMap((it) => (it.kind === "path" ? [format(it)] : []));
  const leadsOn = (path: string): boolean =>
    members.some(({ expression }) => expression.includes(`json(${path})`) || path.startsWith(`${expression}[`));
  return paths.filter((path) => membersReadBy(path, members).length === 0 && !leadsOn(path));
}

function partsOf(text: string): Expression[] {
  return readList(new Tokens(text)).items.flatMap(({ expression }) => descendants(expression));
}

export function valuesOf({ values }: SampledMember): Value[] {
  return [...values.values()];
}

/** How a tag or `count_distinct` tells values apart. */
export function textOf(value: Value | undefined): string {
  return typeof value === "object" || value === undefined ? "" : String(value);
}
