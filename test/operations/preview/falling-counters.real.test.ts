import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { createDatabase, emptyFolder, weir } from "../../support/index.js";

/** Two hosts, of which one restarts twice. The later half comes first. */
const EVENTS = Array.from({ length: 40 }, (_, at) => (at + 20) % 40).map((n) => ({
  time: 1773144000 + n,
  host: n % 2 === 0 ? "a" : "b",
  sent: n % 2 === 0 ? 1000 + n : n % 15,
}));

test.for([["preview"], ["check"]])("%s names just the queries whose counter keeps falling", async ([command]) => {
  const path = join(emptyFolder(), "events.ndjson");
  writeFileSync(path, EVENTS.map((event) => `${JSON.stringify(event)}\n`).join(""));
  const queries = [
    "rate(sent) INTO mixed GROUP BY time(1m)",
    "increase(/^s/) INTO every GROUP BY time(1m)",
    "increase(sent) INTO apart GROUP BY time(1m), host",
    "increase(sent) INTO filtered WHERE host = 'a' GROUP BY time(1m)",
    "time_mean(sent) INTO held GROUP BY time(1m)",
  ];
  const settings = { TIME_FIELD: "time", QUERIES: queries.map((query) => `SELECT ${query};`).join("") };
  const { stdout, stderr } = await weir([command!, path], { ...(await createDatabase()).env, ...settings });
  const said = (stdout + stderr).replaceAll("\\", "").replace(/\s+/g, " ");
  expect(said.match(/The query \w+ takes .*? group/g)).toEqual([
    'The query mixed takes "sent" for a counter, but it keeps falling: 20 times in 40 values of one group',
    'The query every takes "sent" for a counter, but it keeps falling: 20 times in 40 values of one group',
  ]);
  expect(said).toContain("query over a query");
});
