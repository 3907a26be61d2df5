import type { Arena } from "./arena.js";
import type { KeyList } from "./key-list.js";
import type { Key } from "./key.js";
import type { ChunkReader, ChunkWriter } from "./chunk.js";
import type { Timeline } from "./timeline.js";

/** What one event gives one column: a finite number or a key, by the column's kind. */
export interface Input {
  /** False where the value is null or a filter leaves the event out. */
  present: boolean;
  number: number;
  /** What `number` lacks of a whole number that is too long for one float. Else 0. */
  remainder: number;
  readonly key: Key;
}

/** One event, checked whole and ready for any number of tables. */
export interface Sample {
  readonly series: Key;
  /** One for each column. */
  readonly inputs: readonly Input[];
  timeMs: number;
  topic: string;
  partition: number;
  offset: number;
  index: number;
  /** Set for sessions alone. */
  readonly isReplayed?: boolean;
  /** Set where the event gives several samples: all of them, this one first. All count, or none. */
  readonly rows?: readonly Sample[];
}

/** What the events of a batch give one column, each at the event's number. */
export interface InputList {
  /** 1 or 0. */
  readonly present: Uint8Array;
  readonly numbers: Float64Array;
  readonly remainders: Float64Array;
  readonly keys: KeyList;
}

/** Some of a batch's events, by their numbers, in their order. */
export interface Selection {
  readonly size: number;
  readonly events: Int32Array;
}

/**
 * Which of a batch's distinct values may still be new. The tables of nested windows take a batch from the shortest
 * window to the longest. A value that an earlier batch brought to one of them was brought to the longer ones too.
 */
export interface Pending {
  /** For each event, 1 or 0. A set clears the flag where an earlier batch that reached all has brought it the value. */
  readonly flags: Uint8Array;
  /** Whether this batch goes to every query that these flags are ever offered to. */
  reachesAll: boolean;
}

/** What the columns of one table share. */
export interface Storage {
  readonly arena: Arena;
  /** Distinct values, sketch entries and the values of exact percentiles, over all groups and columns. */
  entries: number;
  /** What columns hold outside the arena. */
  otherBytes: number;
}

/** What is asked of a column that can answer more than one thing: a percentile, or the mean of a sum. */
export type Statistic = number | "mean" | "variance" | "stddev_pop" | "rate" | undefined;

/** One of the things that a query can ask of a column. */
export interface Variant {
  /** Its one spelling, by which two definitions are compared. */
  readonly name: string;
  /** What it adds to a field's default name, where that is not `name`. */
  readonly label?: string;
  readonly statistic?: Statistic;
}

export const NO_PART = 0;
export const ONLY_PART = 1;

/** The state of one aggregate for all the groups of a table. A group that has seen nothing is all zeros. */
export interface Column {
  /** What `grow` takes for each group. */
  readonly groupBytes: number;
  /** Makes room for this many groups. */
  grow(capacity: number): void;
  add(group: number, input: Input, sample: Sample): void;
  /** Takes the place of `add` for these events. `groups` has the group of each at its number. */
  addAll?(selection: Selection, groups: Int32Array, inputs: InputList, pending: Pending): void;
  /** Whether `add` would take more of the storage. Columns of a fixed size leave it out. */
  wouldStore?(group: number, input: Input): boolean;
  /** A group's state is written in parts of about 64 KB at most. This names the first, or is NO_PART. */
  firstPart(group: number): number;
  /** Whether the group's parts take the column's second form. Columns with one form leave it out. */
  needsSecondForm?(group: number): boolean;
  /**
   * Writes one part, and names the next. It may leave out what the group had when its mark was `since`, which is given
   * for a checkpoint's changes alone. Those are merged with nothing but the other changes of the same table.
   */
  writePart(group: number, part: number, chunk: ChunkWriter, since?: number): number;
  /**
   * For a set, whose parts may be merged twice with no harm: a 32-bit number that changes when the group does, and is 0
   * while it is empty. Parts come newest first, and one with a name below a positive mark was begun before it was set.
   * Where a group is always written whole, its marks are negative.
   */
  mark?(group: number): number;
  /** Makes the group one that has seen nothing. A column with marks leaves it out. */
  clear?(group: number): void;
  /** Merges one part, whatever came before it. */
  mergePart(group: number, chunk: ChunkReader, isSecondForm: boolean): void;
  value(group: number, statistic: Statistic): number | bigint | string | boolean | null;
  /**
   * Takes the place of `value` for a kind that is read over time: the group's values in order, without the first `from`
   * that it was given. They are valid until the next call.
   */
  timeline?(group: number, from: number): Timeline;
}

/** All that a field needs of a column. */
export type ColumnValues = Pick<Column, "value">;

/** What counts towards a window's limits. */
export interface Usage {
  readonly entries: number;
  readonly bytes: number;
}

export const NO_USAGE: Usage = { entries: 0, bytes: 0 };

/** What a series takes as the key of a `Map`, beyond its text. */
export const SERIES_BYTES = 80;

/** The state of one aggregate in a window that slides. It takes the parts of that aggregate's `Column`. */
export interface SlidingColumn {
  /** All its memory, but for the chunks that it was given. */
  readonly sizeBytes: number;
  /** That of the present window, where the column keeps all of its values. */
  readonly usage?: Usage;
  /** It is large, and much of it has run out, so it should start afresh. */
  readonly isBloated?: boolean;
  /**
   * Merges a part that counts from the present window to its chunk's `lastWindow`. The chunk must not change until then.
   * A part either stays for good (Infinity) or outlasts none that still counts, so those that leave make a stack.
   */
  mergePart(series: string, chunk: ChunkReader, isSecondForm: boolean): void;
  slideTo(window: number): void;
  value(series: string, statistic: Statistic): number | null;
  timeline?(series: string): Timeline;
  release(): void;
}
