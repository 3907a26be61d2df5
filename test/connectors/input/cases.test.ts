import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { emptyFolder, type Env, type Outcome, weir } from "../../support/weir.js";

interface Case {
  name: string;
  settings: Env;
  lines: string[];
  points: object[];
  deadLetters: number;
}

const { settings, cases } = JSON.parse(readFileSync(new URL("../../data/cases.json", import.meta.url), "utf8")) as {
  settings: Env;
  cases: Case[];
};

const pointsOf = ({ stdout }: Outcome) =>
  stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line) as Record<string, unknown>);

test.each(cases)("$name", { timeout: 60_000 }, async (each) => {
  const file = join(emptyFolder(), "events.ndjson");
  writeFileSync(file, `${each.lines.join("\n")}\n`);
  const outcome = await weir(["preview", file, "--output", "json"], { ...settings, ...each.settings });
  expect(outcome.code, outcome.stderr).toBe(0);
  expect(pointsOf(outcome)).toEqual(each.points);
  expect(outcome.logs.find((line) => "ledger" in line)?.ledger).toMatchObject({ rejected: each.deadLetters, late: 0 });
});

test("bare numbers on standard input are summed by their time of arrival", { timeout: 60_000 }, async () => {
  const job = { TIME_FIELD: "timestamp()", AGGREGATES: "sum(value()) as total" };
  const outcome = await weir(["preview", "-", "--output", "json"], job, { stdin: "1\r\n2\r\n39\r\n" });
  expect(pointsOf(outcome).reduce((sum, point) => sum + Number(point.total), 0)).toBe(42);
});
