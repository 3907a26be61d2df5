import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { emptyFolder, type Env, weir } from "../../support/weir.js";

interface Case {
  name: string;
  settings: Env;
  lines: string[];
  file?: string;
  points?: string[];
  says?: string;
  exit?: number;
}

const cases = ["duplicates", "lateness", "queries", "rows", "windows"].flatMap(
  (name) => JSON.parse(readFileSync(new URL(`../../data/${name}.json`, import.meta.url), "utf8")).cases as Case[],
);

test.each(cases)("$name", async ({ settings, lines, file = "events.ndjson", points = [], says = "", exit = 0 }) => {
  const path = join(emptyFolder(), file);
  writeFileSync(path, `${lines.join("\n")}\n`);
  const { code, stdout, stderr } = await weir(["preview", path, "--output", "line"], { TIME_FIELD: "ts", ...settings });
  expect(code, stderr).toBe(exit);
  expect(stderr).toMatch(new RegExp(says, "i"));
  const isInNanos = settings.QUERIES !== undefined && !/\b(?:time|hop|cumulate|session)\(/.test(settings.QUERIES);
  const stampOf = (time: string) =>
    `${Date.parse(time)}${isInNanos ? (/\.\d{3}(\d{6})Z/.exec(time)?.[1] ?? "000000") : ""}`;
  const expected = points.map((point) => point.replace(/\S+$/, stampOf));
  // The cases have decimal sums, from which those of floats can differ in their last digits.
  const printed = stdout.replace(/(?<==)\d+\.\d{12,}/g, (float) => String(Number(Number(float).toPrecision(15))));
  expect(printed.split("\n").filter(Boolean).sort()).toEqual(expected.sort());
});
