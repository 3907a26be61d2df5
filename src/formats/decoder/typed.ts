/** For a query with no window, which keeps the types that a format has and a `Value` does not. */
import { type Path, pick, type Value } from "../../base/event.js";
import { faultSlot } from "./decoder.js";

/** A field's value as line protocol spells it, such as `8i`. Any other number is a float. */
export class WrittenValue {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

/** A row of CSV by its columns, whose names a query may spell in another case. */
export class Columns {}

/** Where a row has a path's value with its types, if its decoder was asked for that and its format has any. */
export function typedSlot(pathCount: number, slot: number): number {
  return faultSlot(pathCount) + 1 + slot;
}

export function typedInteger(value: number | bigint): Value {
  return new WrittenValue(`${value}i`) as unknown as Value;
}

/** Gives a row the values at the `typed` ones of its paths. */
export function fillTyped(values: Value[], event: unknown, paths: readonly Path[], typed: readonly number[]): void {
  for (const slot of typed) values[typedSlot(paths.length, slot)] = pick(event, paths[slot] as Path);
}
