// Small inputs that are easy to misread, with results that were worked out apart from the product.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { emptyFolder, type Env, weir } from "../../support/weir.js";

interface Case {
  name: string;
  settings: Env;
  lines: string[];
  points: string[];
  file?: string;
  says?: string;
  exit?: number;
}

const { cases } = JSON.parse(readFileSync(new URL("../../data/faults.json", import.meta.url), "utf8")) as {
  cases: Case[];
};

const withEpochTime = (point: string) => point.replace(/\S+$/, (time) => String(Date.parse(time)));

test.each(cases.map((each) => [each.name, each] as const))("%s", async (_name, each) => {
  const file = join(emptyFolder(), each.file ?? "case.ndjson");
  writeFileSync(file, `${each.lines.join("\n")}\n`);
  const outcome = await weir(["preview", file, "--output", "line"], { TIME_FIELD: "ts", ...each.settings });
  expect(outcome.code, outcome.stderr).toBe(each.exit ?? 0);
  expect(outcome.stdout.split("\n").filter(Boolean).sort()).toEqual(each.points.map(withEpochTime).sort());
  if (each.says) expect(outcome.stderr).toMatch(new RegExp(each.says, "i"));
});
