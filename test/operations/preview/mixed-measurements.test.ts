import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { emptyFolder, weir } from "../../support/weir.js";

const LINES = ["mem,host=a used=1,free=2", "mem,host=b used=1", "disk,host=a used=3", "cpu,host=a idle=4"];

test("preview names just the queries that put two measurements into one aggregate", async () => {
  const path = join(emptyFolder(), "metrics.txt");
  writeFileSync(path, LINES.map((line) => `${line} 1773144000000000000\n`).join(""));
  const queries = [
    "mean(fields.used) INTO mixed GROUP BY time(1m)",
    "mean(fields.free), mean(fields.idle) INTO apart GROUP BY time(1m)",
    "mean(fields.used) INTO filtered WHERE tags.host = 'b' GROUP BY time(1m)",
    "mean(fields.used) INTO meant WHERE measurement() in ('mem', 'disk') GROUP BY time(1m)",
    "mean(fields.used) INTO grouped GROUP BY time(1m), measurement() AS kind",
    "count() INTO counted WHERE fields.used is null or fields.used > 1 GROUP BY time(1m)",
    "fields.used INTO raw GROUP BY *",
    "fields.free INTO sparse GROUP BY *",
    "* INTO :MEASUREMENT GROUP BY *",
  ];
  const settings = { TIME_FIELD: "time", QUERIES: queries.map((query) => `SELECT ${query};`).join("") };
  const { code, stdout, stderr } = await weir(["preview", path, "--output", "line"], settings);
  expect(code, stderr).toBe(0);
  expect(stdout).toContain("apart free_mean=2,idle_mean=4 ");
  expect(stderr.replaceAll("\\", "").match(/The query .* together/g)).toEqual([
    'The query mixed names no measurement, so it aggregates "mem" and "disk" together',
    'The query counted names no measurement, so it aggregates "disk" and "cpu" together',
    'The query raw names no measurement, so it writes "mem" and "disk" together',
  ]);
  expect(stderr).toContain("WHERE measurement() = 'mem'");
});
