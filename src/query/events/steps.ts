/** What a query does with each event. */
import assert from "node:assert/strict";
import type { Rejection, Row, Value } from "../../base/event.js";
import type { Input } from "../aggregates/column.js";
import type { NanosSpan, TextSpan } from "../../base/text-span.js";
import type { Key } from "../aggregates/key.js";
import type { Sample, TableLayout } from "../aggregates/table.js";
import { type Definition, queryTimesOf } from "../plan/definition.js";
import { Compiler, type CompilerOptions } from "../expressions/compiler.js";
import type { PathRead } from "../expressions/syntax.js";
import type { ColumnSource } from "../plan/fields.js";
import type { EventMemo, Sharing } from "../expressions/memo.js";
import type { Plan } from "../plan/plan.js";
import type { PointFormatter } from "../points/points.js";
import type { RowLayout } from "../plan/row-layout.js";
import { Sampler, type SampleSlots } from "./sampler.js";
import { RowCursor } from "./unnest.js";
import { type RowTimes, unnestSteps } from "./unnest-steps.js";
import { compileLine, type TypedRead } from "../lines/line-writer.js";
import type { LineBuffer } from "../../formats/line-protocol/line-buffer.js";
import { WHOLE_EVENT } from "../plan/pass-through.js";
import { hasWildcards } from "../plan/wildcards.js";
import { WildcardSampler, withoutWildcards } from "./wildcard-samples.js";

export interface Steps {
  readonly time: (row: Row) => Value | TextSpan | NanosSpan | Rejection;
  readonly keeps: (row: Row) => boolean | Rejection;
  readonly measure: (row: Row, timeMs: number) => Sample | Rejection;
  readonly series: (row: Row) => Key | undefined;
  readonly input: (row: Row, column: number) => Input | undefined;
  readonly passes: (row: Row, column: number) => boolean | undefined;
  readonly slots: SampleSlots;
  readonly rowTimes?: RowTimes;
  readonly showElements?: (row: Row, see: (elements: Value) => void) => void;
  readonly hasAnyRow?: (row: Row) => boolean | Rejection;
  readonly lines: (row: Row, timeMs: number) => LineBuffer | Rejection;
}

export interface QueryParts {
  readonly definition: Definition;
  readonly plan: Plan;
  readonly formatter: PointFormatter;
  readonly sources: readonly ColumnSource[];
  readonly layout: TableLayout;
  readonly faultIn: (row: Row) => Rejection | undefined;
  readonly typed: TypedRead;
}

export function compileSteps(queries: readonly QueryParts[], rows: RowLayout, sharing: Sharing | undefined): Steps[] {
  // Queries share nothing unless they read times and text alike.
  const compilers = new Map<string, Compiler>();
  return queries.map((query) => {
    const { input, timeField } = query.definition;
    const [times, encoding] = [queryTimesOf(query.definition), input?.inputEncoding];
    const key = JSON.stringify([times, encoding, timeField]);
    const newCompiler = (options: CompilerOptions): Compiler =>
      new Compiler((leaf) => rows.slotOf((leaf as PathRead).path), rows.paths.length, times, {
        spellingOf: (leaf) => rows.spellingOf(leaf),
        encoding,
        eventTime: query.plan.time,
        ...options,
      });
    if (query.plan.unnests.length > 0) return stepsOfRows(query, newCompiler);
    const compiler = compilers.get(key) ?? newCompiler({ sharing });
    compilers.set(key, compiler);
    return stepsOf(query, compiler);
  });
}

function stepsOf(query: QueryParts, compiler: Compiler): Steps {
  const { plan, formatter, sources, faultIn, typed } = query;
  const time = compiler.value(plan.time);
  const timeSpan = compiler.timeSpan(plan.time);
  const where = plan.where && compiler.truth(plan.where);
  const sampler = new Sampler(compiler, formatter, withoutWildcards(sources));
  const lines = plan.passThrough
    ? compileLine(plan, formatter.names, compiler, typed)
    : (): never => assert.fail("a query with a window was asked for an event's points");
  return {
    time(row) {
      const span = timeSpan(row);
      if (span !== undefined) return span;
      const value = time(row);
      return compiler.takeRejection() ?? value;
    },
    keeps(row) {
      const fault = faultIn(row);
      if (fault !== undefined || where === undefined) return fault ?? true;
      const truth = where(row);
      return compiler.takeRejection() ?? truth === true;
    },
    measure: withWildcards(query, compiler, (row, timeMs) => sampler.measure(row, timeMs)),
    lines,
    series: (row) => sampler.series(row),
    input: (row, column) => sampler.input(row, column),
    passes: (row, column) => sampler.passes(row, column),
    slots: sampler.slots,
  };
}

function withWildcards(query: QueryParts, compiler: Compiler, named: Steps["measure"]): Steps["measure"] {
  const { plan, sources, formatter, typed } = query;
  if (!hasWildcards(plan.fields)) return named;
  const [typedEvent, plainEvent] = [typed(WHOLE_EVENT), compiler.value(WHOLE_EVENT)];
  const sampler = new WildcardSampler(
    plan,
    sources,
    formatter.names,
    named,
    (row) => typedEvent(row) ?? plainEvent(row),
  );
  return (row, timeMs) => sampler.measure(row, timeMs);
}

function stepsOfRows(query: QueryParts, newCompiler: (options: CompilerOptions) => Compiler): Steps {
  const cursor = new RowCursor(query.plan.unnests);
  const compiler = newCompiler({ elementAt: cursor.elementAt });
  const ofRow = stepsOf({ ...query, typed: cursor.typedRead(query.typed) }, compiler);
  const all = cursor.walker(compiler);
  const ofEvent = unnestSteps(query.plan, compiler, all, ofRow);
  const showElements: Steps["showElements"] = (row, see) => void all(row, () => void see(cursor.named));
  return { ...ofRow, ...ofEvent, showElements, keeps: (row) => query.faultIn(row) ?? ofEvent.keeps(row) };
}

/** Outside an event the plain steps run, which have no state in common with those of other queries. */
export function byMemo(memo: EventMemo, remembering: Steps, plain: Steps): Steps {
  return {
    time: (row) => (memo.event === 0 ? plain : remembering).time(row),
    keeps: (row) => (memo.event === 0 ? plain : remembering).keeps(row),
    measure: (row, timeMs) => (memo.event === 0 ? plain : remembering).measure(row, timeMs),
    lines: (row, timeMs) => (memo.event === 0 ? plain : remembering).lines(row, timeMs),
    series: (row) => (memo.event === 0 ? plain : remembering).series(row),
    input: (row, column) => (memo.event === 0 ? plain : remembering).input(row, column),
    passes: (row, column) => (memo.event === 0 ? plain : remembering).passes(row, column),
    slots: plain.slots,
    rowTimes: plain.rowTimes,
    hasAnyRow: plain.hasAnyRow,
    showElements: plain.showElements,
  };
}
