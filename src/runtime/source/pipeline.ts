import { Rejection, type Row } from "../../base/event.js";
import type { Settings } from "../../config/settings.js";
import type { EngineOptions } from "../../engine/engine.js";
import type { DecodeContext } from "../../formats/decoder/decoder.js";
import { withKeys } from "../../formats/keys/key-decoder.js";
import { timeReader } from "../../formats/time/reader.js";
import type { Definition } from "../../query/definition.js";
import { compileQuery, type Query } from "../../query/query.js";
import type { Reading } from "../ports/world.js";
import type { Problem } from "../status/status.js";
import { LookupDesk } from "./lookups.js";

/** One definition, ready to run: its query, its decoder and its look-ups. */
export interface Pipeline extends EngineOptions {
  readonly lookups?: LookupDesk;
  /** Wakes the loop that runs it. */
  readonly wake: () => void;
  readonly closed: AbortSignal;
  problems(): Problem[];
  close(): void;
}

export function eventTimeReader(query: Query, settings: Settings): (row: Row) => number | Rejection {
  const { timeUnit, timeFormat, timeZone } = query.definition.input ?? settings;
  // TIME_UNIT and TIME_FORMAT describe the events, and a record's own timestamp is always in milliseconds.
  const read = query.timeIsRecordTimestamp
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
  definition: Definition,
  wake: () => void,
): Promise<Pipeline> {
  const { clock, lookup } = reading;
  const query = compileQuery(definition, lookup?.paths);
  let registry: Problem | undefined;
  const context: DecodeContext = {
    clock,
    needsNumber: query.needsNumber,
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
  let decoder = await reading.openDecoder(query.paths, { ...context, input: definition.input });
  if (query.keyPaths.length > 0 && reading.openRegistry !== undefined) {
    decoder = withKeys(decoder, reading.openRegistry(context), query.paths.length);
  }
  const lookups = lookup && new LookupDesk(lookup, query.paths, settings, clock, wake);
  const life = new AbortController();
  return {
    wake,
    closed: life.signal,
    query,
    decoder,
    lookups,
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
