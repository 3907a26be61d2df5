import { afterAll, expect, it } from "vitest";
import { event, exported, ndjson, point, replay, run, sumsJob, T0 } from "../../support/sums-job.js";
import { assertSamePoints, produce } from "../../support/index.js";
import { framed, guidHeader, startRegistry } from "../fake-registry.js";

const registry = await startRegistry();
afterAll(registry.close);

it("groups by keys in Avro, through dead letters and the repair of their window", async () => {
  const schemaOf = (name: string) =>
    JSON.stringify({ type: "record", name, fields: [{ name: "device", type: "string" }] });
  const id = registry.register({ schema: schemaOf("Known") });
  const device = Buffer.from("\x02a");
  const inHeader = (name: string) => {
    const { key, value } = guidHeader("key", schemaOf(name));
    return { key: device, headers: { [key]: value } };
  };
  const job = await sumsJob({ GROUP_BY: "key().device as host", SCHEMA_REGISTRY_URL: registry.url });
  await produce(job.topic, [
    { key: framed(id, device), value: event(1, "", 1) },
    { ...inHeader("Known"), value: event(2, "", "two") },
    { ...inHeader("Later"), value: event(3, "", 4) },
    { key: Buffer.of(0xff), value: event(4, "", 8) },
    { ...inHeader("Known"), value: event(121, "", 16) },
  ]);
  await run(["run", "--drain"], job.env);
  const [badValue, noSchema, binary] = await exported(job.env);
  expect([badValue.reason, noSchema.reason, binary.reason]).toEqual(["type", "decode", "decode"]);

  registry.register({ schema: schemaOf("Later") });
  const mended = [
    { id: badValue.id, value: event(2, "", 2) },
    noSchema,
    { id: binary.id, value: binary.value, key: '{"device":"b"}' },
  ];
  expect(await replay(["-"], job.env, 0, ndjson(mended))).toMatchObject({ takenIn: 3, failedAgain: 0 });
  const points = await job.database.points("m");
  assertSamePoints(
    points.filter(({ timeMs }) => timeMs === T0),
    [point(0, "a", 3, 7), point(0, "b", 1, 8)],
  );
});
