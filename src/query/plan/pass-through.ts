import type { Expression } from "../expressions/syntax.js";
import type { Named } from "./scopes.js";
import type { Star } from "./stars.js";

/** The fields of a query with no window. */
export interface PassThrough {
  readonly fields: readonly Named[];
  readonly star: Star | undefined;
  /** The event itself, where any names come from it. */
  readonly whole: Expression | undefined;
}

export const WHOLE_EVENT: Expression = { kind: "path", path: [], at: 0, height: 0 };

/** All that its fields read of an event. */
export function passedExpressionsOf(passThrough: PassThrough | undefined): Expression[] {
  const { fields = [], whole } = passThrough ?? {};
  return [...fields.map(({ expression }) => expression), ...(whole ? [whole] : [])];
}
