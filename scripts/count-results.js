// Prints `N passed, N failed` from Vitest's JSON report, and exits 1 unless all is well. The arguments after the
// report's path name other steps that failed: each counts as one failure.
import { existsSync, readFileSync } from "node:fs";

const [reportPath, ...failedSteps] = process.argv.slice(2);
const files = existsSync(reportPath) ? JSON.parse(readFileSync(reportPath, "utf8")).testResults : [];
const count = (status, tests) => tests.filter((test) => test.status === status).length;

const tests = files.flatMap((file) => file.assertionResults);
const passed = count("passed", tests);
const skipped = tests.length - passed - count("failed", tests);
// A file can fail with no failed test: it does not load, or one of its hooks throws.
const brokenFiles = files.filter((file) => file.status === "failed" && count("failed", file.assertionResults) === 0);
const failedTests = count("failed", tests) + brokenFiles.length;

// The test step's own failure counts only where the report does not explain it, as with a failed global setup.
const otherFailures = failedSteps.filter((step) => step !== "test" || failedTests === 0);
const failed = failedTests + otherFailures.length || (passed === 0 ? 1 : 0);

if (failedSteps.length > 0) console.log(`Failed steps: ${failedSteps.join(", ")}`);
console.log(`${passed} passed, ${failed} failed${skipped > 0 ? `, ${skipped} skipped` : ""}`);
process.exitCode = failed > 0 ? 1 : 0;
