/** The members of an event that `*` stands for. */
import { type Path, pick, Rejection } from "../../base/event.js";
import { DEPTH_MAX, TOO_DEEP } from "../../formats/decoder/limits.js";
import { Columns, WrittenValue } from "../../formats/decoder/typed.js";
import { WrittenPoint } from "../../formats/line-protocol/decode.js";
import { foldName } from "../../formats/text/names.js";
import type { Expression } from "../expressions/syntax.js";
import { resultsOf } from "../expressions/types.js";
import type { Plan } from "../plan/plan.js";
import { ShapedEvent } from "../../formats/json/shape.js";

/** Sees a single value with its format's type. A rejection ends the walk. */
export type MemberVisitor = (name: string, value: unknown) => Rejection | undefined;

export class EventMembers {
  readonly #visit: MemberVisitor;
  readonly #hasLineNames: boolean;
  /** With all that they hold. */
  readonly #leftOut: ReadonlySet<string>;
  readonly #taken: ReadonlySet<string>;
  readonly #foldedLeftOut: ReadonlySet<string>;
  readonly #leftOutOfLines: ReadonlySet<string>;
  #hasTag: (name: string) => boolean = () => false;

  /** `taken` are the names of single values that are left out too. */
  constructor(plan: Plan, except: readonly Path[], taken: readonly string[], visit: MemberVisitor) {
    const paths = [...except, ...keysOf(plan)];
    this.#visit = visit;
    this.#hasLineNames = (plan.eventMeasurement ?? plan.eventTags) !== undefined;
    this.#leftOut = new Set(paths.map((path) => path.join("_")));
    this.#taken = new Set(taken);
    this.#foldedLeftOut = new Set([...taken, ...this.#leftOut].map(foldName));
    const ofFields = paths.filter((path) => path.length === 2 && path[0] === "fields");
    this.#leftOutOfLines = new Set([
      ...taken,
      ...except.map((it) => it.join(".")),
      ...ofFields.map((it) => `${it[1]}`),
    ]);
  }

  /** The fields of a point of line protocol, or else the members, flattened and without those that are named like a tag. */
  walk(event: unknown, hasTag: (name: string) => boolean): Rejection | undefined {
    if (event instanceof WrittenPoint) return this.#fields(event.event.fields);
    if (event instanceof ShapedEvent) return this.walk(event.parse(), hasTag);
    if (this.#hasLineNames) return this.#fields(pick(event, ["fields"]));
    this.#hasTag = hasTag;
    return this.#flatten(event as object, "", 0, event instanceof Columns ? this.#foldedLeftOut : undefined);
  }

  /** The same for the present elements of `UNNEST`, by their names. */
  walkElements(elements: object, hasTag: (name: string) => boolean): Rejection | undefined {
    this.#hasTag = hasTag;
    return this.#flatten(elements, "", 0);
  }

  #fields(fields: unknown): Rejection | undefined {
    for (const [name, value] of Object.entries(fields ?? {})) {
      const refusal = this.#leftOutOfLines.has(name) ? undefined : this.#visit(name, value);
      if (refusal !== undefined) return refusal;
    }
    return undefined;
  }

  #flatten(holder: object, start: string, depth: number, folded?: ReadonlySet<string>): Rejection | undefined {
    if (depth > DEPTH_MAX) return TOO_DEEP;
    for (const key of Object.keys(holder)) {
      const name = depth === 0 ? key : start + key;
      if (this.#leftOut.has(name) || folded?.has(foldName(name)) === true) continue;
      const value = leafOf((holder as Record<string, unknown>)[key]);
      const isLeaf =
        typeof value !== "object" || value === null || value instanceof WrittenValue || value instanceof Rejection;
      if (isLeaf && (this.#taken.has(name) || this.#hasTag(name))) continue;
      const refusal = isLeaf ? this.#visit(name, value) : this.#flatten(value, `${name}_`, depth + 1);
      if (refusal !== undefined) return refusal;
    }
    return undefined;
  }
}

/** The members that are the time, a tag or a list that `UNNEST` takes apart. */
function keysOf({ time, groupBy, unnests }: Plan): Path[] {
  const parts = [...partsOfTime(time), ...[...groupBy, ...unnests].map(({ expression }) => expression)];
  return parts.flatMap((part) => (part.kind === "path" ? [part.path] : []));
}

/** They give a piece of their argument, which holds more than the time. */
const EXTRACTORS = new Set(["json", "substring", "split_part", "regexp_extract"]);

/** Not what the time is cut out of, nor what only chooses it. */
function partsOfTime(time: Expression): Expression[] {
  if (time.kind !== "call") return [time];
  if (EXTRACTORS.has(time.name)) return [];
  const results = resultsOf(time);
  return (results.length > 0 ? results : time.args).flatMap(partsOfTime);
}

/** A library's user may give these. */
function leafOf(value: unknown): unknown {
  if (typeof value !== "object") return value;
  if (value instanceof Date) return value.toJSON();
  return value instanceof Uint8Array ? Buffer.from(value).toString("base64") : value;
}
