/** What `weir preview` is asked to print, and whether the job's queries can be printed in that way. */
import { type Definition, hasNoWindow, nameOf, type Some } from "../../../query/plan/definition.js";
import { compileQueries, type Query } from "../../../query/query.js";
import { OUTPUTS, type OutputForm, type Precision, PRECISIONS } from "../terminal/point-formats.js";
import { headerOf, labelOf } from "../terminal/point-printer.js";
import { type Arguments, UsageError } from "./command.js";

export interface PreviewOptions {
  readonly output: OutputForm;
  readonly precision: Precision;
  readonly queries: Some<Query>;
}

export function previewOptionsOf(options: Arguments["options"], all: Some<Definition>): PreviewOptions {
  const output = oneOf("output", OUTPUTS, options.output ?? (options.json ? "json" : "table"));
  const precision = oneOf("precision", PRECISIONS, options.precision ?? (all.some(hasNoWindow) ? "ns" : "ms"));
  if (options.precision !== undefined && output !== "line") throw new UsageError("--precision needs --output line.");
  const names = all.map(nameOf).join(", ");
  const chosen = all.find((definition) => nameOf(definition) === options.query);
  if (options.query !== undefined && chosen === undefined) {
    throw new UsageError(`The job has no query "${String(options.query)}". It has ${names}.`);
  }
  const queries = compileQueries(chosen ? [chosen] : all);
  if (queries.length > 1 && output === "csv") {
    throw new UsageError(`A CSV has the columns of one query. Choose it with --query: ${names}.`);
  }
  if (output === "csv" && (queries[0].eventNames.tags || queries[0].eventNames.fields)) {
    throw new UsageError(
      "A CSV begins with its columns, and this query's come from events. Use --output json or line.",
    );
  }
  if (queries.length > 1 && output === "json") queries.forEach(refuseLabelsName);
  if (precision === "s") queries.forEach(refuseFractions);
  return { output, precision, queries };
}

function oneOf<Word extends string>(option: string, words: readonly Word[], given: string | boolean): Word {
  const word = words.find((it) => it === given);
  if (word === undefined) throw new UsageError(`--${option} is one of ${words.join(", ")}, not "${String(given)}".`);
  return word;
}

function refuseLabelsName(query: Query): void {
  const taken = Object.keys(labelOf(query)).find((name) => headerOf(query).includes(name));
  if (taken === undefined) return;
  throw new UsageError(
    `With several queries a row's "${taken}" is its query's, and ${nameOf(query.definition)} has a tag or field of ` +
      "that name. Choose one with --query, or use --output line.",
  );
}

/** Cut to seconds, the points of several windows would pass for one. */
function refuseFractions({ definition }: Query): void {
  const { windowSizeMs, windowSlideMs, windowOffsetMs = 0, windowTimestamp } = definition;
  const stampMs = windowOffsetMs + (windowTimestamp === "start" ? 0 : windowSizeMs);
  if (windowSlideMs % 1000 === 0 && stampMs % 1000 === 0) return;
  throw new UsageError(`The points of ${nameOf(definition)} are not at whole seconds. Use --precision ms.`);
}
