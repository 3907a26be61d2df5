// `npm test` (--mode main) runs the tests that need no server but for MORE_SEEDS, and MAIN. `npm run test:slow`
// (--mode slow) runs all the others. With neither mode, as in `npx vitest run FILE`, any test can run.
import { defineConfig } from "vitest/config";
import { BaseSequencer, type TestSpecification } from "vitest/node";

const REAL = "test/**/*.real.test.ts";
const OWN = "test/**/*.own.real.test.ts";
/** The main job, one of several queries, and the faults that they meet through TCP proxies and signals. */
const MAIN = [
  "test/runtime/task/flights.real.test.ts",
  "test/runtime/task/queries.real.test.ts",
  "test/faults/faults.real.test.ts",
];

const MORE_SEEDS = "test/simulator/seeds-high-*.test.ts";

/** These replace a module, count objects or load the AWS SDK, which keeps what it first saw. So they share no process. */
const APART = [
  "test/config/rotation.test.ts",
  "test/simulator/retention.test.ts",
  "test/connectors/{alerts/alerts,auth/tokens,storage/storage}.test.ts",
];

/** Vitest starts the largest files first. The seeds are small files that take long, and would keep one core to the end. */
class SeedsFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const rank = ({ moduleId }: TestSpecification) => (moduleId.includes("/simulator/seeds-") ? 0 : 1);
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}

const BUNDLE = "test/support/setup/bundle.ts";
const setupFiles = ["test/support/setup/each-file.ts"];

const withoutServers = {
  globalSetup: BUNDLE,
  setupFiles,
  // Tests make much garbage, and a large young generation is collected less often.
  execArgv: ["--min-semi-space-size=64", "--max-semi-space-size=64"],
  testTimeout: 60_000,
  hookTimeout: 60_000,
  maxWorkers: "100%",
  sequence: { groupOrder: 1 },
};

// The limits only end a test that is stuck, so they leave room for a loaded machine.
const withServers = {
  globalSetup: [BUNDLE, "test/support/setup/global.ts"],
  testTimeout: 400_000,
  hookTimeout: 180_000,
};

export default defineConfig(({ mode }) => ({
  test: {
    // With the last run's times, Vitest would start the heaviest files together, and they would starve each other.
    cache: false,
    sequence: { sequencer: SeedsFirst },
    projects: [
      {
        // A process runs one file after another, so that src/ is loaded and optimised once.
        test: {
          name: "unit",
          include: [mode === "slow" ? MORE_SEEDS : "test/**/*.test.ts"],
          exclude: [REAL, ...APART, ...(mode === "main" ? [MORE_SEEDS] : [])],
          isolate: false,
          ...withoutServers,
        },
      },
      { test: { name: "unit-apart", include: mode === "slow" ? [] : APART, ...withoutServers } },
      {
        // These share one Kafka and one InfluxDB. They mostly wait, so several files run at once.
        test: {
          name: "real",
          include: mode === "main" ? MAIN : [REAL],
          exclude: mode === "slow" ? [OWN, ...MAIN] : [OWN],
          setupFiles,
          ...withServers,
          maxWorkers: 4,
          sequence: { groupOrder: 2 },
        },
      },
      {
        // These start brokers of their own, so they run last, and one at a time.
        test: {
          name: "real-own",
          include: mode === "main" ? [] : [OWN],
          setupFiles: [...setupFiles, "test/support/setup/each-own-file.ts"],
          ...withServers,
          maxWorkers: 1,
          sequence: { groupOrder: 3 },
        },
      },
    ],
  },
}));
