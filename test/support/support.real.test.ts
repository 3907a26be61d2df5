import { describe, expect, it } from "vitest";
import {
  KAFKA_API,
  assertSamePoints,
  createDatabase,
  createTopic,
  kafkaClient,
  kafkaProxySkipReason,
  onKafkaRequest,
  parseLines,
  produce,
  readTopic,
  servers,
  startKafkaProxy,
  startRecorder,
  startUrlProxy,
  uniqueName,
} from "./index.js";

describe("the Kafka helpers", () => {
  it("read back what was produced, where it was put", async () => {
    const topic = await createTopic({ partitions: 3 });
    const third = { value: null, key: "k", headers: { h: "v" }, partition: 0, timestampMs: 983_404_800_000 };
    await produce(topic, ["a", "b", third], { partition: (index) => index });

    expect(await readTopic(topic)).toMatchObject([
      { partition: 0, offset: 0, text: "a" },
      { ...third, offset: 1, key: Buffer.from("k") },
      { partition: 1, offset: 0, text: "b" },
    ]);
  });

  it("read only what was committed", async () => {
    const topic = await createTopic();
    const producer = kafkaClient().producer({ transactionalId: uniqueName(), createPartitioner: () => () => 0 });
    await producer.connect();
    for (const ending of ["abort", "commit", "abort"] as const) {
      const transaction = await producer.transaction();
      await transaction.send({ topic, messages: [{ value: ending }] });
      await transaction[ending]();
    }
    await producer.disconnect();

    expect((await readTopic(topic)).map((record) => record.text)).toEqual(["commit"]);
  });

  it("can cut a client off at a chosen request, through a port that the broker advertises", async ({ skip }) => {
    skip(kafkaProxySkipReason() !== undefined, kafkaProxySkipReason());
    const topic = await createTopic();
    const proxy = await startKafkaProxy();
    let produceRequests = 0;
    proxy.onClientData = onKafkaRequest((api) =>
      api === KAFKA_API.produce && ++produceRequests === 1 ? { kind: "reset" } : undefined,
    );

    await produce(topic, ["a"], { brokers: [proxy.address] });

    expect(produceRequests).toBe(2);
    expect((await readTopic(topic)).map((record) => record.text)).toEqual(["a"]);
  });
});

describe("the InfluxDB helpers", () => {
  const lines = [String.raw`m,a\ b=x\,y\=z,c=CORP\ann n=1i,s="say \"hi\", \\ 1=2" 1000`, "m f=-1.5e+21,ok=true 2000"];

  it("read points as the line parser does", async () => {
    const database = await createDatabase();
    await database.write(lines);

    const stored = await database.points("m");
    expect(stored).toHaveLength(2);
    assertSamePoints(stored, parseLines(lines.join("\n")));
  });

  it("record a write that is refused, and one that is stored although its reply is lost", async () => {
    const proxy = await startUrlProxy(servers().influx.url);
    const recorder = await startRecorder(proxy.url);
    const database = await createDatabase({ ...servers().influx, url: recorder.url });

    proxy.set("refuse");
    await expect(database.write([lines[0]!])).rejects.toThrow("fetch failed");
    proxy.set("swallow");
    await expect(database.write([lines[1]!])).rejects.toThrow("fetch failed");
    proxy.set("pass");

    expect(recorder.lines()).toEqual(lines);
    assertSamePoints(await database.points("m"), parseLines(lines[1]!));
  });
});
