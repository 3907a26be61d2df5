import { TextSpan } from "../../base/text-span.js";

/** The most events that vectors hold. A few of them fit in the processor's nearest cache. */
export const VECTOR_EVENTS = 256;

/**
 * One number for each of some events. NaN stands for whatever is unusual, such as a null or a value of another type, and
 * such an event is read as a row.
 */
export type Vector = Float64Array;

/** What some events have at one path. */
export interface PathVector {
  /** NaN where the value is no number. */
  readonly numbers: Vector;
  /** A start and an end for each: of a text that a `TextSpan` could hold, or of a whole number's digits. Else they are equal. */
  readonly bounds: Int32Array;
}

/** The values of some records that are one event each, path by path. */
export class EventVectors {
  size = 0;
  /** In the order of a row's values. */
  readonly paths: readonly PathVector[];
  /** It has the bytes in which the texts lie. */
  readonly span = new TextSpan();

  constructor(paths: readonly PathVector[]) {
    this.paths = paths;
  }

  /** It gives one object, again and again. */
  textAt({ bounds }: PathVector, event: number): TextSpan {
    const { span } = this;
    span.start = bounds[2 * event] as number;
    span.end = bounds[2 * event + 1] as number;
    return span;
  }
}
