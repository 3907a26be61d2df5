import { expect, test } from "vitest";
import { createTopic, produce, weir } from "../../support/index.js";
import { newJob } from "../../support/job.js";

test("weir preview gives each query the topics of its FROM, and names one that has none", async () => {
  const job = await newJob({ TIME_FIELD: "time" });
  const [first, second] = [job.topic, `${job.topic}-b`];
  await createTopic({ name: second });
  const event = (n: number) => JSON.stringify({ time: "2020-01-01T00:00:00Z", n });
  await Promise.all([produce(first, [event(1)]), produce(second, [event(2), event(4)])]);
  const QUERIES = `
    SELECT sum(n) AS n INTO second FROM ${second} GROUP BY time(1m);
    SELECT sum(n) AS n INTO both GROUP BY time(1m);
    SELECT sum(n) AS n INTO neither FROM /^${first}-none/ GROUP BY time(1m)`;
  const preview = (...args: string[]) =>
    weir(["preview", "--output", "line", "--precision", "s", ...args], {
      ...job.env,
      KAFKA_TOPICS: `/^${first}.*/`,
      QUERIES,
    });

  const [all, one, none] = await Promise.all([preview(), preview("--query", "second"), preview("--query", "neither")]);
  expect(all.stdout.split("\n").sort()).toEqual(["", "both n=7 1577836800", "second n=6 1577836800"]);
  expect(all.logs.map(({ msg }) => msg)).toContainEqual(
    expect.stringContaining(`Kafka has no topic for FROM /^${first}-none/`),
  );
  expect(all.logs.at(-1)!.ledger).toMatchObject({ events: 3, aggregated: 3 });
  expect(one.stdout).toBe("second n=6 1577836800\n");
  expect(none.stderr).toContain("Kafka has no topic");
  expect([all.code, one.code, none.code]).toEqual([0, 0, 2]);
});
