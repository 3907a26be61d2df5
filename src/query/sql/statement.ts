/** A statement as it was written, before it is checked as a whole. Every `at` is a place in the SQL. */
import type { Expression, Item } from "../expressions/syntax.js";
import type { Token } from "../expressions/tokens.js";
import type { WindowForm, WindowLength } from "../plan/windowing.js";

export const MAX_QUERIES = 500;
export const MAX_SQL_BYTES = 1024 * 1024;
export const MAX_NAME_BYTES = 255;

export interface SqlFault {
  readonly problem: string;
  readonly at: number;
}

export interface Written {
  readonly expression: Expression;
  readonly tokens: readonly Token[];
}

/** `tokens` are the expression's, and `aliasTokens` those from `AS` on. */
export interface WrittenItem extends Written, Item {
  readonly aliasTokens: readonly Token[];
}

/** A `*`, with its `EXCEPT`. */
export interface WrittenStar {
  readonly tokens: readonly Token[];
  readonly at: number;
}

export interface Duration extends WindowLength {
  readonly text: string;
  readonly at: number;
}

export interface WindowClause {
  readonly kind: WindowForm["kind"];
  /** Each stands for a query. */
  readonly sizes: readonly Duration[];
  readonly slide?: Duration;
  readonly offset?: Duration | undefined;
  readonly at: number;
}

export interface ZoneClause {
  readonly name: string;
  readonly at: number;
}

export interface TopClause {
  /** The tokens of each key of `ORDER BY`, and of each tag after `LIMIT n BY`. */
  readonly keys: readonly (readonly Token[])[];
  readonly by: readonly (readonly Token[])[];
  readonly limit: number;
  readonly at: number;
}

export interface FillClause {
  /** Nothing for `fill(none)`. */
  readonly value: number | "previous" | undefined;
  readonly at: number;
}

/** The pieces of a name between which `{window}` stands. */
export type NameTemplate = readonly string[];

export interface Into {
  readonly destination: NameTemplate | undefined;
  readonly measurement: NameTemplate;
  readonly at: number;
}

export interface FromClause {
  /** A topic, or a pattern between slashes. */
  readonly text: string;
  readonly at: number;
}

export interface Statement {
  readonly select: readonly WrittenItem[];
  readonly selectStars: readonly WrittenStar[];
  readonly into: Into;
  readonly from: FromClause | undefined;
  /** The query in `FROM (SELECT …)`. Its `into` is empty. */
  readonly inner: Statement | undefined;
  readonly unnests: readonly WrittenItem[];
  readonly where: Written | undefined;
  readonly window: WindowClause | undefined;
  readonly zone: ZoneClause | undefined;
  readonly tags: readonly WrittenItem[];
  readonly tagStars: readonly WrittenStar[];
  readonly having: Written | undefined;
  readonly top: TopClause | undefined;
  readonly fill: FillClause | undefined;
  readonly groupByAt: number | undefined;
  readonly at: number;
}
