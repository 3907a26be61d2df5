import { Rejection, type Row } from "../../base/event.js";
import type { Settings } from "../../config/settings.js";
import { shareDeduplicators } from "../../engine/input/deduplicators.js";
import { Engine } from "../../engine/engine.js";
import type { EventReading } from "../../engine/input/input.js";
import { QueryEngine, type TimeRules } from "../../engine/query-engine.js";
import type { EngineSnapshot, JobLedgerState } from "../../engine/state/state.js";
import type { DecodeContext } from "../../formats/decoder/decoder.js";
import { withKeys } from "../../formats/keys/key-decoder.js";
import { timeReader } from "../../formats/time/reader.js";
import type { TableLimits } from "../../query/aggregates/table.js";
import { type Definition, hasNoWindow, mapSome, nameOf, type Some } from "../../query/plan/definition.js";
import { compileQueries, type Query } from "../../query/query.js";
import { MemoryBudget } from "../memory/budget.js";
import type { Reading } from "../ports/world.js";
import type { Problem } from "../status/status.js";
import { LookupDesk } from "./lookups.js";

/** What it takes to make an engine. */
export interface EngineOptions extends EventReading, TableLimits {
  readonly queries: Some<Query>;
}

/** Definitions, ready to run: their queries, and the decoder and the look-ups that those share. */
export interface Pipeline extends EngineOptions {
  readonly lookups?: LookupDesk;
  readonly memory: MemoryBudget;
  /** Wakes the loop that runs it. */
  readonly wake: () => void;
  readonly closed: AbortSignal;
  problems(): Problem[];
  close(): void;
}

export function definitionsIn({ queries }: Pick<Pipeline, "queries">): Some<Definition> {
  return mapSome(queries, ({ definition }) => definition);
}

export function queryNamed({ queries }: Pick<Pipeline, "queries">, name: string): Query {
  return queries.find(({ definition }) => nameOf(definition) === name) as Query;
}

/** `snapshots` are in the order of the queries. Their windows are not restored. */
export function engineOf(
  options: EngineOptions,
  rules: TimeRules,
  snapshots: readonly EngineSnapshot[],
  nowMs: number,
  ledger?: JobLedgerState,
): Engine {
  const queries = mapSome(options.queries, (query, at) => {
    return new QueryEngine({ ...options, query }, rules, snapshots[at] as EngineSnapshot, nowMs);
  });
  shareDeduplicators(
    mapSome(queries, ({ input }) => input),
    snapshots.map(({ deduplication }) => deduplication),
    rules,
  );
  return new Engine(options, rules, queries, ledger);
}

export function eventTimeReader(query: Query, settings: Settings): (row: Row) => number | Rejection {
  const { timeUnit, timeFormat, timeZone } = query.definition.input ?? settings;
  // TIME_UNIT and TIME_FORMAT describe the events, and not what a function gives.
  const read = query.timeIsInMs
    ? timeReader({ unit: "ms", format: "auto", zone: "UTC" })
    : timeReader({ unit: timeUnit, format: timeFormat, zone: timeZone });
  return (row) => {
    const time = query.time(row);
    const timeMs =
      time instanceof Rejection ? new Rejection("time", `the time cannot be read: ${time.message}`) : read(time);
    return typeof timeMs === "number" ? timeMs : timeMs.at(query.definition.timeField);
  };
}

export async function openPipeline(
  reading: Reading,
  settings: Settings,
  definitions: Some<Definition>,
  wake: () => void,
): Promise<Pipeline> {
  const { clock, lookup, memory = new MemoryBudget() } = reading;
  const queries = compileQueries(definitions, lookup?.paths);
  // The paths, the input and the time are the same in all of them.
  const [query] = queries;
  let registry: Problem | undefined;
  const context: DecodeContext = {
    clock,
    needsNumber: query.needsNumber,
    needsLineProtocol: query.needsLineProtocol,
    typed: query.typed,
    // An event that waits for a look-up outlives its record.
    leavesTextInPlace: lookup === undefined,
    // A restore and a preview wait for the decoder too, so this problem reports itself.
    problem(problem) {
      const before = registry;
      registry = problem && { about: "registry", sinceMs: before?.sinceMs ?? clock.now(), ...problem };
      if (registry === undefined && before !== undefined) reading.report({ kind: "recovered", problem: before });
      if (registry !== undefined && registry.message !== before?.message) {
        reading.report({ kind: "problem", problem: registry });
      }
    },
  };
  let decoder = await reading.openDecoder(query.paths, { ...context, input: query.definition.input });
  if (query.keyPaths.length > 0 && reading.openRegistry !== undefined) {
    decoder = withKeys(decoder, reading.openRegistry(context), query.paths.length);
  }
  const lookups =
    lookup &&
    new LookupDesk(lookup, query.paths, settings, { clock, memory, keepsOrder: definitions.some(hasNoWindow) }, wake);
  const life = new AbortController();
  return {
    wake,
    closed: life.signal,
    queries,
    decoder,
    lookups,
    memory,
    maxGroups: settings.maxGroups,
    timeOf: eventTimeReader(query, settings),
    problems() {
      const outage = lookups?.enricher.problem;
      return [...(registry ? [registry] : []), ...(outage ? [{ about: "lookup" as const, ...outage }] : [])];
    },
    close() {
      life.abort();
      lookups?.enricher.close();
    },
  };
}
