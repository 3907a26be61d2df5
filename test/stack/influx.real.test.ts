import { expect, it } from "vitest";
import { influxSkipReason, startInflux } from "./index.js";
import { createDatabase, onEnd } from "../support/index.js";

const skipReason = await influxSkipReason();

it("an InfluxDB of a test's own takes its settings, and keeps its data through a crash", async ({ skip }) => {
  skip(skipReason !== undefined, skipReason);
  const admin = { username: "admin", password: "it's secret" };
  const influx = await startInflux({ admin, config: { http: { "max-body-size": 100 } } });
  onEnd(() => influx.close());
  await expect(createDatabase({ url: influx.url, version: 1 })).rejects.toThrow("401");
  const database = await createDatabase({ url: influx.url, version: 1, ...admin });
  await expect(database.write([`m s="${"x".repeat(100)}" 0`])).rejects.toThrow("413");
  await database.write(["m v=1 0"]);

  await influx.process.kill();
  await influx.process.start();

  expect(await database.points("m")).toEqual([{ measurement: "m", tags: {}, fields: { v: 1 }, timeMs: 0 }]);
});
