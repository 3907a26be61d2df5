/** Where one decoded row holds what each of a job's queries reads. */
import { type Path, Rejection, type Row } from "../../base/event.js";
import { faultSlot, type NumberNeed, spellingSlot } from "../../formats/decoder/decoder.js";
import { levelOf, type Unnest } from "../expressions/elements.js";
import { formatPath } from "../expressions/format.js";
import { descendants, type Expression, memberPathOf, type PathRead } from "../expressions/syntax.js";
import { groupExpressionsOf } from "./fields.js";
import { numberPathsIn } from "./number-paths.js";
import { type Plan, seriesExpressionsOf } from "./plan.js";
import { passedExpressionsOf, WHOLE_EVENT } from "./pass-through.js";
import { typedSlot } from "../../formats/decoder/typed.js";
import { hasWildcards } from "./wildcards.js";

/** Those that lead into the event, and not into an element. */
export function pathsIn(expressions: readonly Expression[], unnests: readonly Unnest[]): Path[] {
  return distinct(leavesIn(expressions, unnests));
}

function leavesIn(expressions: readonly Expression[], unnests: readonly Unnest[]): Path[] {
  const parts = expressions.flatMap(descendants);
  return parts.flatMap((each) => (each.kind === "path" && levelOf(each.path, unnests) < 0 ? [each.path] : []));
}

function distinct(paths: readonly Path[]): Path[] {
  return [...new Map(paths.map((path) => [formatPath(path), path])).values()];
}

function expressionsOf(plan: Plan): Expression[] {
  const { time, where } = plan;
  const lists = plan.unnests.map(({ expression }) => expression);
  return [
    time,
    ...(where ? [where] : []),
    ...lists,
    ...seriesExpressionsOf(plan),
    ...groupExpressionsOf(plan),
    ...passedExpressionsOf(plan.passThrough),
    ...plan.id,
  ];
}

function numberReadsOf(plan: Plan): Path[] {
  return [
    ...[plan.time, plan.where, ...groupExpressionsOf(plan), ...passedExpressionsOf(plan.passThrough)].flatMap((each) =>
      numberPathsIn(each),
    ),
    ...[...plan.groupBy, ...plan.unnests].flatMap(({ expression }) => numberPathsIn(expression, true)),
    ...plan.id.flatMap((part) => numberPathsIn(part, true)),
  ];
}

/** What is wanted with its format's types. */
function typedReadsOf({ fields, passThrough, unnests }: Plan): Expression[] {
  if (passThrough === undefined) return hasWildcards(fields) ? [WHOLE_EVENT] : [];
  return [...passedExpressionsOf(passThrough), ...unnests.map(({ expression }) => expression)];
}

export class RowLayout {
  readonly paths: readonly Path[];
  readonly needsNumber: readonly NumberNeed[];
  readonly keyPaths: readonly Path[];
  readonly needsLineProtocol: boolean;
  readonly typed: readonly number[];
  readonly #slots: ReadonlyMap<string, number>;
  /** By identity: one path may be read as a number in one place and as text in another. */
  readonly #numberReads: ReadonlySet<Path>;
  /** What each query needs, by the slots that it reads. */
  readonly #needs = new Map<Plan, Map<number, NumberNeed>>();

  /** Every query counts as reading `extraPaths`, as text. */
  constructor(plans: readonly Plan[], extraPaths: readonly Path[]) {
    const expressions = plans.flatMap(expressionsOf);
    this.paths = distinct([...plans.flatMap((plan) => leavesIn(expressionsOf(plan), plan.unnests)), ...extraPaths]);
    this.keyPaths = distinct(
      expressions
        .flatMap(descendants)
        .flatMap((it) => (it.kind === "call" && it.name === "key" ? [memberPathOf(it)] : [])),
    );
    this.needsLineProtocol = plans.some((plan) => (plan.eventMeasurement ?? plan.eventTags) !== undefined);
    this.#slots = new Map(this.paths.map((path, slot) => [formatPath(path), slot]));
    this.typed = [...new Set(plans.flatMap(typedReadsOf).flatMap((it) => this.#slotOfBare(it) ?? []))];
    this.#numberReads = new Set(plans.flatMap(numberReadsOf));
    for (const plan of plans) {
      const needs = new Map<number, NumberNeed>();
      for (const path of [...leavesIn(expressionsOf(plan), plan.unnests), ...extraPaths]) {
        const [slot, need] = [this.slotOf(path), this.#numberReads.has(path)];
        needs.set(slot, (needs.get(slot) ?? need) === need ? need : "and text");
      }
      this.#needs.set(plan, needs);
    }
    const [first, ...others] = this.#needs.values();
    this.needsNumber = this.paths.map((_, slot) => {
      const need = first?.get(slot);
      return need !== undefined && others.every((needs) => needs.get(slot) === need) ? need : "for some";
    });
  }

  slotOf(path: Path): number {
    return this.#slots.get(formatPath(path)) as number;
  }

  /** For a field of a query with no window. It gives what the format has of a bare path beyond its `Value`, if anything. */
  typedRead(expression: Expression): (row: Row) => unknown {
    const slot = this.#slotOfBare(expression);
    if (slot === undefined) return () => undefined;
    const at = typedSlot(this.paths.length, slot);
    return ({ values }) => (at < values.length ? values[at] : undefined);
  }

  #slotOfBare(expression: Expression): number | undefined {
    return expression.kind === "path" ? this.#slots.get(formatPath(expression.path)) : undefined;
  }

  /** For a read of text, where a row may have it as it was written while its own slot has it respelt as a number. */
  spellingOf({ path }: PathRead): number | undefined {
    const slot = this.slotOf(path);
    const mayBeRespelt = typeof this.needsNumber[slot] === "string" && !this.#numberReads.has(path);
    return mayBeRespelt ? spellingSlot(this.paths.length, slot) : undefined;
  }

  /** Finds the rejection that a decoder for this query alone would have given in the place of the row. */
  faultFinder(plan: Plan): (row: Row) => Rejection | undefined {
    const own = [...(this.#needs.get(plan) ?? [])].filter(([slot]) => this.needsNumber[slot] === "for some");
    const slots = own.map(([slot]) => slot);
    const spellings = own.map(([slot, need]) => (need === false ? spellingSlot(this.paths.length, slot) : undefined));
    const marker = faultSlot(this.paths.length);
    return ({ values }) => {
      if (values.length <= marker || values[marker] !== true) return undefined;
      for (let at = 0; at < slots.length; at++) {
        const value = values[slots[at] as number];
        if (!(value instanceof Rejection)) continue;
        const spelling = spellings[at];
        if (spelling === undefined || (values[spelling] ?? null) === null) return value;
      }
      return undefined;
    };
  }
}
