import { endOf, stampOf } from "./edges.js";
import type { Kind } from "./kind.js";
import { isKept, pointOf } from "./oracle.js";

/** With `periodMs`, an event is in each step of its period from its own on. So a step's points are a plain window's. */
export const CUMULATE: Kind = {
  name: "cumulate",
  clauses: (plain) => plain,
  points: (job, steps) =>
    steps.flatMap(({ startMs, groups }) =>
      [...groups]
        .filter(([, rows]) => isKept(job, rows))
        .map(([tags, rows]) => ({ ...pointOf(job, tags, rows, stampOf(job, startMs)), dueMs: endOf(job, startMs) })),
    ),
};
