import { beforeAll, it, vi } from "vitest";
import { type Database, createDatabase, servers } from "../support/index.js";
import { databaseOn } from "../support/influx.js";
import { type FaultName, inflict } from "./catalogue/index.js";
import type { LaneOptions } from "./lane.js";
import { expectExact } from "./trial.js";

export interface Story extends Pick<LaneOptions, "shape" | "shards"> {
  readonly title: string;
  readonly faults: readonly FaultName[];
  readonly skipReason?: string;
}

/** Makes a test of each story. The group waits 8 s for an owner that has died, so they all run at once. */
export function testStories(stories: readonly Story[]): void {
  vi.setConfig({ maxConcurrency: stories.length });

  let database: Database;

  beforeAll(async () => {
    // InfluxDB 3 Core holds only five databases, so there all runs share one, which the first write makes.
    const { influx } = servers();
    database = influx.version === 3 ? databaseOn(influx, "faults") : await createDatabase(influx);
  });

  for (const [seed, { title, shape, shards, faults, skipReason }] of stories.entries()) {
    it.concurrent(`stays exact through ${title}`, async ({ skip }) => {
      skip(skipReason !== undefined, skipReason);
      await expectExact({ kafka: servers().kafka, database, seed, shape, shards }, async (lane) => {
        for (const fault of faults) await inflict(fault, lane);
      });
    });
  }
}
