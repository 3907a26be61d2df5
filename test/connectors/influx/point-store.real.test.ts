import { describe, expect, test } from "vitest";
import { influxPointStore } from "../../../src/connectors/influx/point-store.js";
import { encodeSeries } from "../../../src/formats/line-protocol/encode.js";
import { removalIn, rewriteOf } from "../../../src/formats/line-protocol/rewrite.js";
import { createDatabase, onEnd, servers } from "../../support/index.js";
import { never } from "./http-server.js";

async function setUp(destination?: string) {
  const database = await createDatabase();
  const store = influxPointStore({ url: database.server.url, database: database.name });
  onEnd(() => store.close());
  const write = (lines: string[], parameters = "precision=ms") =>
    fetch(`${database.server.url}/write?db=${database.name}&${parameters}`, { method: "POST", body: lines.join("\n") });
  const remove = (line: string, ...stale: string[]) =>
    store.remove([removalIn(rewriteOf(line, stale))], never, destination);
  const values = async (measurement = "m", policy?: string) =>
    (await database.points(measurement, policy)).map(({ fields }) => fields.v).sort();
  await database.query(`CREATE RETENTION POLICY year ON "${database.name}" DURATION INF REPLICATION 1`);
  return { database, store, write, remove, values };
}

const DONE = { kind: "written" };

describe.concurrent("deleting on InfluxDB 1.x", () => {
  test("takes one point, and leaves other tags, more tags, other times and other policies", async ({ skip }) => {
    skip(servers().influx.version !== 1);
    const { write, remove, values } = await setUp();
    await write(["m,k=a v=0 60000", "m,k=b v=1 60000", "m,k=a,l=x v=2 60000", "m v=3 60000", "m,k=a v=4 120000"]);
    await write(["m,k=a v=5 60000000001", "n,k=a v=1 60000000000"], "precision=ns");
    await write(["m,k=a v=1 0", "m,k=a,only=here v=2 60000"], "precision=ms&rp=year");
    expect(await remove("m,k=a 60000", "v")).toEqual(DONE);
    expect(await remove("m,k=a 60000", "v")).toEqual(DONE);
    expect([await values(), await values("n"), await values("m", "year")]).toEqual([[1, 2, 3, 4, 5], [1], [1, 2]]);
    expect(await remove("m 60000", "v")).toEqual(DONE);
    expect(await values()).toEqual([1, 2, 4, 5]);
  });

  test("leaves a series readable in another policy when its last point goes in this one", async ({ skip }) => {
    skip(servers().influx.version !== 1);
    const { write, remove, values } = await setUp("year");
    await write(["m,k=a v=1 0"]);
    await write(["m,k=a v=2 60000"], "precision=ms&rp=year");
    expect(await remove("m,k=a 60000", "v")).toEqual(DONE);
    expect([await values(), await values("m", "year")]).toEqual([[1], []]);
  });

  test("refuses a point that another policy holds too, or that has another writer's field", async ({ skip }) => {
    skip(servers().influx.version !== 1);
    const { store, write, remove, values } = await setUp();
    await write(["m,k=a v=1 0", "m,k=b v=2,theirs=1 0", "m,k=c v=3,w=1 0"]);
    await write(["m,k=a v=4 0"], "precision=ms&rp=year");
    const obstacleTo = (k: string) => store.obstacleToDeleting(undefined, [removalIn(`m,k=${k} 0`)], never);
    expect([await obstacleTo("a"), await obstacleTo("c")]).toEqual([expect.stringContaining('"year"'), undefined]);
    expect(await remove("m,k=a 0", "v")).toEqual({ kind: "refused", message: expect.stringContaining('"year"') });
    expect(await remove("m,k=b 0", "v")).toEqual({
      kind: "refused",
      message: expect.stringContaining("another writer"),
    });
    // A point whose stale field has gone already is the new one.
    expect(await remove("m,k=c v=3,w=1 0", "old")).toEqual(DONE);
    expect([await values(), await values("m", "year")]).toEqual([[1, 2, 3], [4]]);
    expect(await remove("m,k=c v=3 0", "w")).toEqual(DONE);
    expect(await values()).toEqual([1, 2]);
  });

  test("keeps names and tag values as text", async ({ skip }) => {
    skip(servers().influx.version !== 1);
    const { write, remove, values } = await setUp();
    const texts = [
      "x' OR 'a'='a",
      'x" --',
      "a\\b",
      "a\\'; DROP MEASUREMENT m",
      "end\\",
      "two\nlines",
      "/.*/",
      "$k",
      "a, b=c",
      "é😀",
    ];
    const [measurement, key] = ["m \"'x", "k\"' y"];
    const series = texts.map((text) => encodeSeries(measurement, { [key]: text }));
    await write([...series.map((it, at) => `${it} v=${at} 0`), `${encodeSeries(measurement, { [key]: "x" })} v=99 0`]);
    for (const [at, it] of series.entries()) {
      expect(await remove(`${it} 0`, "v")).toEqual(DONE);
      expect(await values(measurement)).toEqual([...texts.keys(), 99].slice(at + 1));
    }
  });

  test("takes the tag where another writer has a field of its name", async ({ skip }) => {
    skip(servers().influx.version !== 1);
    const { write, remove, values } = await setUp();
    await write(["m,k=a v=1 0", "m,k=b v=2 0", 'm k="a",v=3 0']);
    expect([await remove("m,k=a 0", "v"), await values()]).toEqual([DONE, [2, 3]]);
  });
});
