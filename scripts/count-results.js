// Prints `N passed, N failed`, and exits 1 unless all is well. The first argument is a folder that has Vitest's JSON
// report of each test step, as STEP.json. The others name the steps that failed: each counts as one failure.
import { readdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";

const [folder, ...failedSteps] = process.argv.slice(2);
const count = (status, tests) => tests.filter((test) => test.status === status).length;

let [passed, failed, skipped] = [0, 0, 0];
// A test step's own failure counts only where its report does not explain it, as with a failed global setup.
const unexplained = new Set(failedSteps);

for (const report of readdirSync(folder).filter((name) => name.endsWith(".json"))) {
  const files = JSON.parse(readFileSync(join(folder, report), "utf8")).testResults;
  const tests = files.flatMap((file) => file.assertionResults);
  // A file can fail with no failed test: it does not load, or one of its hooks throws.
  const brokenFiles = files.filter((file) => file.status === "failed" && count("failed", file.assertionResults) === 0);
  const failures = count("failed", tests) + brokenFiles.length;
  if (failures > 0) unexplained.delete(basename(report, ".json"));
  passed += count("passed", tests);
  failed += failures;
  skipped += tests.length - count("passed", tests) - count("failed", tests);
}
failed = failed + unexplained.size || (passed === 0 ? 1 : 0);

if (failedSteps.length > 0) console.log(`Failed steps: ${failedSteps.join(", ")}`);
console.log(`${passed} passed, ${failed} failed${skipped > 0 ? `, ${skipped} skipped` : ""}`);
process.exitCode = failed > 0 ? 1 : 0;
