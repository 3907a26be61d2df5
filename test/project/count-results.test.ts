import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { emptyFolder } from "../support/index.js";

const file = (status: string, ...tests: string[]) => ({
  status,
  assertionResults: tests.map((status) => ({ status })),
});

function lastLine(reports: Record<string, object[] | undefined>, failedSteps: string[]) {
  const folder = emptyFolder();
  for (const [step, testResults] of Object.entries(reports)) {
    if (testResults) writeFileSync(join(folder, `${step}.json`), JSON.stringify({ testResults }));
  }
  const { stdout, status } = spawnSync(process.execPath, ["scripts/count-results.js", folder, ...failedSteps]);
  return [String(stdout).trimEnd().split("\n").at(-1), status];
}

it.each([
  ["all pass", [file("passed", "passed", "passed")], [], "2 passed, 0 failed", 0],
  ["one is skipped", [file("passed", "passed", "skipped")], [], "1 passed, 0 failed, 1 skipped", 0],
  ["one fails", [file("failed", "passed", "failed")], ["test"], "1 passed, 1 failed", 1],
  ["a file does not load", [file("passed", "passed"), file("failed")], ["test"], "1 passed, 1 failed", 1],
  ["an error goes unhandled", [file("passed", "passed")], ["test"], "1 passed, 1 failed", 1],
  ["another step fails", [file("passed", "passed")], ["eslint"], "1 passed, 1 failed", 1],
  ["there is no report", undefined, [], "0 passed, 1 failed", 1],
])("CI's last line when %s", (_, testResults, failedSteps, line, code) => {
  expect(lastLine({ test: testResults }, failedSteps)).toEqual([line, code]);
});

it.each([
  ["fails too", [file("failed", "passed", "failed", "skipped")], "2 passed, 2 failed, 1 skipped"],
  ["cannot start its servers", undefined, "1 passed, 2 failed"],
])("CI's last line counts both runs when the slow one %s", (_, slow, line) => {
  const reports = { test: [file("failed", "passed", "failed")], "test:slow": slow };
  expect(lastLine(reports, ["test", "test:slow"])).toEqual([line, 1]);
});
