import { assignerOf } from "../../../src/engine/windows/kinds.js";
import { readSql } from "../../../src/query/sql/read.js";

/** A line of zone-edges.py. */
export interface ZoneEdges {
  zone: string;
  changes: [atS: number, edgesS: Record<string, number[]>][];
}

const REACH_S: Record<string, number> = {
  "time(30m)": 5400,
  "time(1h)": 10_800,
  "time(2h)": 21_600,
  "time(6h)": 64_800,
};

export function windowsOf(window: string, zone = "UTC", windowTimestamp: "start" | "end" = "start") {
  const sql = `SELECT count() INTO m GROUP BY ${window} tz('${zone}')`;
  const { queries, faults } = readSql(sql, { timeField: "t", tags: undefined, windowTimestamp });
  if (faults.length > 0) throw new Error(`${sql}: ${faults[0]!.problem}`);
  return assignerOf(queries[0]!.definition);
}

/** Where Weir's windows begin otherwise, or do not hold the times between their edges. */
export function differences({ zone, changes }: ZoneEdges): string[] {
  return Object.keys(changes[0]?.[1] ?? {}).flatMap((form) => {
    const windows = windowsOf(form, zone);
    const reachMs = 1000 * (REACH_S[form] ?? 129_600);
    return changes.flatMap(([atS, edgesS]) => {
      const atMs = atS * 1000;
      const found: number[] = [];
      for (let at = windows.firstStartingFrom(atMs - reachMs); windows.start(at) <= atMs + reachMs; at++) {
        const [startMs, endMs] = [windows.start(at), windows.end(at)];
        const holds = [startMs, endMs - 1].every(
          (ms) => windows.lastStartingBy(ms) === at && windows.firstEndingAfter(ms) === at,
        );
        found.push(holds && endMs - startMs <= windows.longestMs ? (startMs - atMs) / 1000 : NaN);
      }
      if (found.join() === edgesS[form]!.join()) return [];
      return `${zone} ${form} at ${new Date(atMs).toISOString()}: ${found.join()} in place of ${edgesS[form]!.join()}`;
    });
  });
}
