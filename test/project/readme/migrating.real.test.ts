import { parseEnv } from "node:util";
import { describe, it } from "vitest";
import { assertSamePoints, type Point, produce } from "../../support/index.js";
import { newJob } from "../../support/job.js";
import { run, T0 } from "../../support/sums-job.js";
import { readPage } from "./markdown.js";

const { blocks, headings } = readPage("docs/migrating.md");
const at = (second: number) => `${T0 + second * 1000}000000`;
const point = (measurement: string, tags: Point["tags"], fields: Point["fields"], second = 0) => {
  return { measurement, tags, fields, timeMs: T0 + second * 1000 };
};

/** By heading: what the topic holds, and what InfluxDB must. */
const SCENES: Record<string, { records: string[]; points: Point[] }> = {
  "Telegraf's `kafka_consumer`": {
    records: [
      `system,host=a load=0.5,users=2i,uptime_format="1 day" ${at(0)}\ninternal_agent,host=a errors=0i ${at(0)}`,
    ],
    points: [point("system", { host: "a", dc: "ams" }, { load: 0.5, users: 2 })],
  },
  "A Connect sink": {
    records: [JSON.stringify({ schema: {}, payload: { placed: T0, items: 3, total: "BOI=", tags: { shop: "oslo" } } })],
    points: [point("orders", { shop: "oslo" }, { items: 3, total: 12.5 })],
  },
  "A continuous query": {
    records: [`cpu,host=a usage=1 ${at(0)}`, `cpu,host=a usage=2 ${at(10)}`, `mem,host=a usage=9 ${at(0)}`],
    points: [
      point("cpu", { host: "a" }, { usage: 1 }),
      point("cpu", { host: "a" }, { usage: 2 }, 10),
      point("mem", { host: "a" }, { usage: 9 }),
      point("cpu_5m", { host: "a" }, { mean_usage: 1.5 }),
      point("mem_5m", { host: "a" }, { mean_usage: 9 }),
    ],
  },
};

describe.concurrent("the examples for those who come from another program", () => {
  it.for(headings.slice(1))("%s", async (heading) => {
    const codeOf = (language: string) => blocks.find((it) => it.heading === heading && it.language === language)!.code;
    const { records, points } = SCENES[heading]!;
    const { topic, database, env } = await newJob(parseEnv(codeOf("ini")) as Record<string, string>);
    await produce(topic, records);
    await run(["run", "--drain"], { ...env, QUERIES: codeOf("sql").replace(/FROM \w+/g, `FROM ${topic}`) });
    const [names] = await database.query("SHOW MEASUREMENTS");
    const stored = await Promise.all(names!.values!.map(([name]) => database.points(String(name))));
    assertSamePoints(stored.flat(), points);
  });
});
