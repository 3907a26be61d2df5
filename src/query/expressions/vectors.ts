/**
 * Computes the commonest expressions for many events at once: arithmetic, comparisons and their junctions. A truth is 1
 * or 0. Where plain floats might not give what `Compiler` gives, as for a null, a zero divisor or a huge integer, the
 * result is NaN. Such an event is then read as a row.
 */
import type { Path } from "../../base/event.js";
import { type EventVectors, type PathVector, type Vector, VECTOR_EVENTS } from "../../formats/decoder/vectors.js";
import type { TimeOptions } from "../../formats/time/reader.js";
import { format } from "./format.js";
import { type Arithmetic, type Call, type ComparisonOperator, descendants, type Expression } from "./syntax.js";
import { timeOrder } from "./time-order.js";

/** The vector is valid until the next call. */
export type EvaluateAll = (events: EventVectors) => Vector;

/** Each part takes a vector and a pass over it, so a larger expression is left to `Compiler`. */
const PARTS_MAX = 64;

/** What each gives where the left side is less, the same and greater. */
const COMPARISONS: Readonly<Record<ComparisonOperator, readonly [number, number, number]>> = {
  "=": [0, 1, 0],
  "!=": [1, 0, 1],
  "<": [1, 0, 0],
  "<=": [1, 1, 0],
  ">": [0, 0, 1],
  ">=": [0, 1, 1],
};
const ARITHMETIC: readonly Arithmetic[] = ["+", "-", "*", "/", "%"];

/** Its methods give nothing for an expression that it does not know. */
export class VectorCompiler {
  readonly #slotOf: (path: Path) => number;
  readonly #times: TimeOptions;
  readonly #compiled = new Map<string, EvaluateAll | undefined>();

  constructor(slotOf: (path: Path) => number, times: TimeOptions) {
    this.#slotOf = slotOf;
    this.#times = times;
  }

  /** Gives the same for the same kind and expression, so that the caller can compute it once. */
  once(kind: string, expression: Expression, compile: () => EvaluateAll | undefined): EvaluateAll | undefined {
    const key = `${kind} ${format(expression)}`;
    if (!this.#compiled.has(key)) this.#compiled.set(key, compile());
    return this.#compiled.get(key);
  }

  slot(expression: Expression): number | undefined {
    return expression.kind === "path" ? this.#slotOf(expression.path) : undefined;
  }

  number(expression: Expression): EvaluateAll | undefined {
    if (expression.kind === "literal") {
      return typeof expression.value === "number" && Number.isFinite(expression.value)
        ? constant(expression.value)
        : undefined;
    }
    const slot = this.slot(expression);
    if (slot !== undefined) return ({ paths }) => (paths[slot] as PathVector).numbers;
    if (!isSmallCall(expression)) return undefined;
    const operation = ARITHMETIC.findIndex((name) => name === expression.name);
    const [left, right] = expression.args.map((arg) => this.number(arg));
    if (expression.name === "negate") return left && arithmetic(ARITHMETIC.indexOf("*"), left, constant(-1));
    return operation >= 0 ? left && right && arithmetic(operation, left, right) : undefined;
  }

  truth(expression: Expression): EvaluateAll | undefined {
    if (!isSmallCall(expression)) return undefined;
    const { name, args } = expression;
    const [subject, ...others] = args as [Expression, ...Expression[]];
    if (name === "and" || name === "or") return junction(name, ...args.map((arg) => this.truth(arg)));
    if (name === "not") return not(this.truth(subject));
    if (name === "in") return junction("or", ...others.map((other) => this.#comparison("=", subject, other)));
    if (name === "between") {
      return junction("and", ...others.map((bound, at) => this.#comparison(at === 0 ? ">=" : "<=", subject, bound)));
    }
    return Object.hasOwn(COMPARISONS, name)
      ? this.#comparison(name as ComparisonOperator, subject, others[0] as Expression)
      : undefined;
  }

  #comparison(name: ComparisonOperator, left: Expression, right: Expression): EvaluateAll | undefined {
    if (right.kind !== "literal" || typeof right.value !== "string") {
      const [leftOf, rightOf] = [this.number(left), this.number(right)];
      return leftOf && rightOf && comparison(COMPARISONS[name], leftOf, rightOf);
    }
    const slot = this.slot(left);
    if (slot === undefined || timeOrder(left, right, this.#times) !== undefined) return undefined;
    const equals = textEquals(slot, Buffer.from(right.value));
    if (name === "!=") return not(equals);
    return name === "=" ? equals : undefined;
  }
}

function isSmallCall(expression: Expression): expression is Call {
  return expression.kind === "call" && descendants(expression).length <= PARTS_MAX;
}

export function constant(value: number): EvaluateAll {
  const results = new Float64Array(VECTOR_EVENTS).fill(value);
  return () => results;
}

function arithmetic(operation: number, leftOf: EvaluateAll, rightOf: EvaluateAll): EvaluateAll {
  const results = new Float64Array(VECTOR_EVENTS);
  return (events) => {
    const [left, right] = [leftOf(events), rightOf(events)];
    for (let event = 0; event < events.size; event++) {
      const result = apply(operation, left[event] as number, right[event] as number);
      results[event] = Math.abs(result) <= Number.MAX_SAFE_INTEGER ? result : NaN;
    }
    return results;
  };
}

/** `operation` is a place in `ARITHMETIC`. */
function apply(operation: number, a: number, b: number): number {
  if (operation < 2) return operation === 0 ? a + b : a - b;
  if (operation < 4) return operation === 2 ? a * b : a / b;
  // The remainder of small integers is much quicker than that of floats.
  return (a & 0x7fffffff) === a && (b & 0x7fffffff) === b && b > 0 ? (a | 0) % (b | 0) : (a % b) + 0;
}

function comparison(gives: readonly [number, number, number], leftOf: EvaluateAll, rightOf: EvaluateAll): EvaluateAll {
  const results = new Float64Array(VECTOR_EVENTS);
  const truths = Float64Array.of(NaN, ...gives);
  return (events) => {
    const [left, right] = [leftOf(events), rightOf(events)];
    for (let event = 0; event < events.size; event++) {
      const a = left[event] as number;
      const b = right[event] as number;
      // The index is 0 for a NaN, 1 for less, 2 for the same and 3 for greater. A branch would often be mispredicted.
      results[event] = truths[+(a <= b) + 3 * +(a >= b) - 2 * +(a === b)] as number;
    }
    return results;
  };
}

function textEquals(slot: number, text: Buffer): EvaluateAll {
  const results = new Float64Array(VECTOR_EVENTS);
  return ({ size, paths, span: { bytes } }) => {
    const { numbers, bounds } = paths[slot] as PathVector;
    for (let event = 0; event < size; event++) {
      const start = bounds[2 * event] as number;
      const length = (bounds[2 * event + 1] as number) - start;
      let same = 0;
      if (length === text.length) while (same < length && bytes[start + same] === text[same]) same++;
      results[event] = length > 0 && Number.isNaN(numbers[event]) ? +(same === length) : NaN;
    }
    return results;
  };
}

function not(truthOf: EvaluateAll | undefined): EvaluateAll | undefined {
  return truthOf && comparison(COMPARISONS["="], truthOf, constant(0));
}

function junction(name: "and" | "or", ...parts: (EvaluateAll | undefined)[]): EvaluateAll | undefined {
  const known = parts.filter((part) => part !== undefined);
  if (known.length < parts.length) return undefined;
  const sum = known.reduce((left, right) => arithmetic(ARITHMETIC.indexOf("+"), left, right));
  return comparison(COMPARISONS[">="], sum, constant(name === "and" ? known.length : 1));
}
