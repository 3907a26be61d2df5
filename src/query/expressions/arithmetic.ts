import { exactInteger } from "../../formats/text/text.js";
import type { Arithmetic } from "./syntax.js";
import type { Numeric } from "./values.js";

type Operation<Operand, Result> = (a: Operand, b: Operand) => Result;

function isWhole(value: Numeric): boolean {
  return typeof value === "bigint" || Number.isInteger(value);
}

/** Works on floats, unless they would lose digits of whole numbers. */
function exactWhereWhole(
  onFloats: Operation<number, number>,
  onIntegers: Operation<bigint, bigint>,
): Operation<Numeric, Numeric> {
  return (a, b) => {
    if (typeof a === "number" && typeof b === "number") {
      const result = onFloats(a, b);
      if (Math.abs(result) <= Number.MAX_SAFE_INTEGER) return result;
      if (!Number.isSafeInteger(a) || !Number.isSafeInteger(b)) return result;
    }
    return isWhole(a) && isWhole(b) ? exactInteger(onIntegers(BigInt(a), BigInt(b))) : onFloats(Number(a), Number(b));
  };
}

const remainder = exactWhereWhole(
  (a, b) => (a % b) + 0,
  (a, b) => a % b,
);

export const ARITHMETIC: Readonly<Record<Arithmetic, Operation<Numeric, Numeric | null>>> = {
  "+": exactWhereWhole(
    (a, b) => a + b,
    (a, b) => a + b,
  ),
  "-": exactWhereWhole(
    (a, b) => a - b,
    (a, b) => a - b,
  ),
  "*": exactWhereWhole(
    (a, b) => a * b,
    (a, b) => a * b,
  ),
  "/": (a, b) => (b === 0 ? null : Number(a) / Number(b)),
  "%": (a, b) => (b === 0 ? null : remainder(a, b)),
};
