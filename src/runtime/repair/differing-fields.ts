import type { Fields } from "../../query/points/points.js";

/** Sums come out a few bits apart when partitions interleave in another order. */
const RELATIVE_TOLERANCE = 1e-9;
/** What is left where a sum of everyday numbers cancels out. */
const ABSOLUTE_TOLERANCE = 1e-12;

export function differingFields(expected: Fields, stored: Fields): string[] {
  const [values, storedValues] = [new Map(Object.entries(expected)), new Map(Object.entries(stored))];
  const names = new Set([...values.keys(), ...storedValues.keys()]);
  return [...names].filter((name) => !isSame(values.get(name), storedValues.get(name)));
}

function isSame(expected: Fields[string] | undefined, stored: Fields[string] | undefined): boolean {
  if (typeof expected !== "number" || typeof stored !== "number") return expected === stored;
  // Whole numbers add up without rounding.
  if (Number.isSafeInteger(expected) && Number.isSafeInteger(stored)) return expected === stored;
  return Math.abs(expected - stored) <= Math.max(RELATIVE_TOLERANCE * Math.abs(expected), ABSOLUTE_TOLERANCE);
}
