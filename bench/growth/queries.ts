import assert from "node:assert/strict";
import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { Random } from "../../test/checker/random.js";
import { emptyFolder } from "../../test/support/index.js";
import { preview } from "../command.js";
import { printHead, printRow } from "../figures.js";

const HOUR_MS = 3_600_000;
const BASE = { events: 500_000, groups: 100, queries: 4 };

function writeEvents({ events, groups }: typeof BASE): string {
  const [file, random] = [join(emptyFolder(), "events.ndjson"), new Random(1)];
  for (let from = 0; from < events; from += 100_000) {
    const lines = Array.from({ length: 100_000 }, (_, at) => {
      const time = Date.UTC(2026, 0, 1) + Math.floor(((from + at) * HOUR_MS) / events);
      return `{"time":${time},"stream":"s${random.int(1, groups)}","user":"u${random.int(1, 10_000)}","bytes":${at}}\n`;
    });
    appendFileSync(file, lines.join(""));
  }
  return file;
}

/** Each query has a filter of its own, which keeps every event, so the queries share little but the reading. */
export async function benchQueries(): Promise<void> {
  printHead("Ten times the", "Events", "Groups", "Queries", "CPU-seconds", "Peak memory, MB");
  for (const more of [undefined, "events", "groups", "queries"] as const) {
    const shape = more ? { ...BASE, [more]: 10 * BASE[more] } : BASE;
    const QUERIES = Array.from(
      { length: shape.queries },
      (_, at) =>
        `SELECT count() AS n, count_distinct(user) AS users INTO q${at} WHERE bytes >= -${at} GROUP BY time(5m), stream;`,
    ).join("");
    const { stdout, cpuSeconds, peakMb } = await preview(writeEvents(shape), { TIME_FIELD: "time", QUERIES });
    const counted = [...stdout.matchAll(/ n=(\d+)i/g)].reduce((sum, [, count]) => sum + Number(count), 0);
    assert.equal(counted, shape.events * shape.queries);
    printRow(more ?? "", shape.events, shape.groups, shape.queries, cpuSeconds, peakMb);
  }
}
