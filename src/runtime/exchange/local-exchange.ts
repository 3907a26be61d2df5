import type { Clock } from "../../base/clock.js";
import type { ClosedWindow } from "../../engine/closed-window.js";
import type { Engine } from "../../engine/engine.js";
import type { QueryEngine } from "../../engine/query-engine.js";
import { dueWindows } from "../source/driver.js";
import type { Mode } from "../source/partition-discovery.js";
import { WHOLE_JOB } from "../source/routing.js";
import type { Exchange } from "./exchange.js";

/** The exchange of a job without shards: its one task writes the windows that it passes. */
export function localExchange(engine: Engine, clock: Clock, mode: Mode): Exchange {
  return {
    share: WHOLE_JOB,
    closedMs: (query) => (engine.queries[query] as QueryEngine).closedMs,
    written(query) {
      const { operator, closedMs, passed } = engine.queries[query] as QueryEngine;
      return { windows: operator.windows, closedMs, passedMs: passed.wholeThroughMs };
    },
    progress: "",
    news: 0,
    needsCheckpoint: "no",
    sizeBytes: () => 0,
    isBackpressured: () => false,
    isAligned: () => true,
    hasUnsent: false,
    awaitsHandover: false,
    reasonToStop: undefined,
    open: () => Promise.resolve(undefined),
    receive: () => Promise.resolve(false),
    async *closedWindows(): AsyncIterable<ClosedWindow> {
      if (mode === "maintain") return;
      yield* dueWindows(engine, clock);
      for (const query of engine.queries) if (query.isRevising) query.advancePassed(clock.now());
    },
    broadcastRepairs: (_, repairs) => repairs,
    snapshot: () => ({}),
    heartbeat: (isDone) => Promise.resolve(isDone),
    status: (windows) => windows,
    views: () => [],
    close: () => Promise.resolve(),
  };
}
