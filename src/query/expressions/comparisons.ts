/** Compiles the operations that compare values. */
import type { Value } from "../../base/event.js";
import { binary, type Evaluate, NUMBER_NEEDED, type Operands } from "./evaluate.js";
import type { Call, ComparisonOperator, Expression, Scalar } from "./syntax.js";
import { spellsTime, TIME_NEEDED, timeOrder } from "./time-order.js";
import { isFixedTime } from "./types.js";
import { equals, isNothing, type Numeric, toNumeric } from "./values.js";

type Order = (a: Numeric | string, b: Numeric | string) => boolean;
type Ordering = Exclude<ComparisonOperator, "=" | "!=">;
type Test = (a: Scalar, b: Scalar) => boolean | null;
type Side = Evaluate<Scalar | null>;

const ORDERS: Readonly<Record<Ordering, Order>> = {
  "<": (a, b) => a < b,
  "<=": (a, b) => a <= b,
  ">": (a, b) => a > b,
  ">=": (a, b) => a >= b,
};

/** Beside a TIMESTAMP constant, all are read as times. */
function sidesOf(args: readonly Expression[], operands: Operands): Side[] {
  const areTimes = args.some(isFixedTime);
  return args.map((arg) => (areTimes ? operands.time(arg) : operands.scalar(arg)));
}

export function comparison(
  name: "=" | Ordering,
  args: readonly Expression[],
  operands: Operands,
): Evaluate<boolean | null> {
  const [left, right] = args as [Expression, Expression];
  const test = name === "=" ? equality(left, right, operands) : ordering(name, left, right, operands);
  return binary(...(sidesOf(args, operands) as [Side, Side]), test);
}

function equality(left: Expression, right: Expression, { times }: Operands): Test {
  const asTimes = timeOrder(left, right, times);
  if (asTimes === undefined) return equals;
  return (a, b) => {
    const equal = equals(a, b);
    return equal === false ? asTimes(a, b) === 0 : equal;
  };
}

/** Two texts go by their characters, unless they spell times or numbers: 9.50 is less than 12.50 in quotes too. */
function ordering(name: Ordering, left: Expression, right: Expression, operands: Operands): Test {
  const holds = ORDERS[name];
  const rejectLeft = operands.rejecter(left, NUMBER_NEEDED);
  const rejectRight = operands.rejecter(right, NUMBER_NEEDED);
  const asTimes = timeOrder(left, right, operands.times);
  const noTime = { left: operands.rejecter(left, TIME_NEEDED), right: operands.rejecter(right, TIME_NEEDED) };
  return (a, b) => {
    const order = typeof a === "string" || typeof b === "string" ? asTimes?.(a, b) : undefined;
    if (typeof order === "number") return holds(order, 0);
    if (order !== undefined) return a === "" || b === "" ? null : noTime[order](order === "left" ? a : b);
    const x = toNumeric(a);
    const y = toNumeric(b);
    if (x !== undefined && x !== null && y !== undefined && y !== null) return holds(x, y);
    if (typeof a === "string" && typeof b === "string") return holds(a, b);
    if (x === undefined) return rejectLeft(a);
    return y === undefined ? rejectRight(b) : null;
  };
}

export function between(args: readonly Expression[], operands: Operands): Evaluate<Value> {
  const [subject, low, high] = args as [Expression, Expression, Expression];
  const [evaluate, lowOf, highOf] = sidesOf(args, operands) as [Side, Side, Side];
  const [reaches, keepsTo] = [ordering(">=", subject, low, operands), ordering("<=", subject, high, operands)];
  return (row) => {
    const value = evaluate(row);
    if (value === null) return null;
    const from = lowOf(row);
    const isAbove = from === null ? null : reaches(value, from);
    if (isAbove === false) return false;
    const to = highOf(row);
    const isBelow = to === null ? null : keepsTo(value, to);
    return isBelow === true ? isAbove : isBelow;
  };
}

export function membership(args: readonly Expression[], operands: Operands): Evaluate<Value> {
  const [subject, ...list] = args as [Expression, ...Expression[]];
  const [evaluate, ...sides] = sidesOf(args, operands) as [Side, ...Side[]];
  const choices = list.map((each, at) => ({ evaluate: sides[at] as Side, equals: equality(subject, each, operands) }));
  // A list of constants of one type is a set, for a subject of that type, unless one of them spells a time.
  const constants = new Set(list.map((each) => (each.kind === "literal" ? each.value : undefined)));
  const [setType, otherType] = new Set([...constants].map((constant) => typeof constant));
  const isSet =
    otherType === undefined && !isFixedTime(subject) && !list.some((each) => spellsTime(each, operands.times));
  return (row) => {
    const value = evaluate(row);
    if (value === null) return null;
    if (isSet && typeof value === setType) return constants.has(value);
    let result: false | null = false;
    for (const choice of choices) {
      const other = choice.evaluate(row);
      const equal = other === null ? null : choice.equals(value, other);
      if (equal === true) return true;
      if (equal === null) result = null;
    }
    return result;
  };
}

export function nullIf(args: readonly Expression[], operands: Operands): Evaluate<Value> {
  const [evaluate, otherOf] = sidesOf(args, operands) as [Side, Side];
  const isEqual = equality(...(args as [Expression, Expression]), operands);
  return (row) => {
    const value = evaluate(row);
    const other = otherOf(row);
    return value !== null && other !== null && isEqual(value, other) === true ? null : value;
  };
}

export function extreme(name: "<" | ">", call: Call, operands: Operands): Evaluate<Value> {
  const { args } = call;
  const choices = sidesOf(args, operands).map((evaluate, at) => {
    // From the third on, an argument is compared with whichever has been best so far.
    const earlier = at > 1 ? call : (args[0] as Expression);
    return { evaluate, beats: ordering(name, args[at] as Expression, earlier, operands) };
  });
  return (row) => {
    let best: Scalar | null = null;
    for (const { evaluate, beats } of choices) {
      const value = evaluate(row);
      if (!isNothing(value) && (best === null || beats(value, best) === true)) best = value;
    }
    return best;
  };
}
