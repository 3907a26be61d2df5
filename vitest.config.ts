// `npm test` (--mode main) runs the tests that need no server but for MORE_SEEDS, and MAIN. `npm run test:slow`
// (--mode slow) runs all the others. With neither mode, as in `npx vitest run FILE`, any test can run.
import { defineConfig } from "vitest/config";

const REAL = "test/**/*.real.test.ts";
const OWN = "test/**/*.own.real.test.ts";
/** The main job, one of several queries, and the faults that they meet through TCP proxies and signals. */
const MAIN = [
  "test/runtime/task/flights.real.test.ts",
  "test/runtime/task/queries.real.test.ts",
  "test/faults/faults.real.test.ts",
];

const MORE_SEEDS = "test/simulator/seeds-high-*.test.ts";

const BUNDLE = "test/support/setup/bundle.ts";
const setupFiles = ["test/support/setup/each-file.ts"];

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
    projects: [
      {
        test: {
          name: "unit",
          include: [mode === "slow" ? MORE_SEEDS : "test/**/*.test.ts"],
          exclude: mode === "main" ? [REAL, MORE_SEEDS] : [REAL],
          globalSetup: BUNDLE,
          setupFiles,
          testTimeout: 60_000,
          hookTimeout: 60_000,
          maxWorkers: "100%",
          sequence: { groupOrder: 1 },
        },
      },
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
