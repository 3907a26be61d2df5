import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { expect, it } from "vitest";
import { TaskError } from "../../../src/base/errors.js";
import { freePort } from "../../stack/index.js";
import * as support from "../../support/index.js";
import { createTopic, onEnd, readTopic, uniqueName, until } from "../../support/index.js";
import { letter, never, newClient } from "./support.js";

const noProxy = support.kafkaProxySkipReason();

it("commits and reads the group's offsets", async () => {
  const topic = await createTopic({ partitions: 2 });
  const offsets = newClient().offsets();
  const both = [0, 1].map((partition) => ({ topic, partition }));
  expect(await offsets.read(both, never)).toEqual([]);
  const committed = [{ topic, partition: 1, offset: 2 ** 40, metadata: "é" }];
  await offsets.commit(committed, never);
  expect(await offsets.read(both, never)).toEqual(committed);
  expect(await offsets.read([], never)).toEqual([]);
});

it("appends to a topic that it makes", async () => {
  const [client, topic] = [newClient(), uniqueName("replay")];
  const record = (text: string) => ({ key: null, value: Buffer.from(text.repeat(600_000)), headers: [] });
  expect(await client.append(topic, [record("a"), record("b"), record("c")], never)).toBe(3);
  expect(await client.append(topic, [], never)).toBe(3);
  expect((await readTopic(topic)).map(({ text }) => text[0])).toEqual(["a", "b", "c"]);
});

it("writes dead letters outside a transaction", async () => {
  const deadLetterTopic = uniqueName("letters");
  await newClient({ deadLetterTopic })
    .deadLetterWriter()
    .write([letter("m v=1")], never);
  expect(await readTopic(deadLetterTopic)).toMatchObject([
    { text: "m v=1", headers: { "weir.error.reason": "sink", "weir.error.time": "1970-01-01T00:00:01.000Z" } },
  ]);
});

it("says that a broker cannot be reached, and tries the next", async () => {
  const dead = `127.0.0.1:${await freePort()}`;
  const asking = newClient({ brokers: [dead] }).owners(never);
  await expect(asking).rejects.toThrow(TaskError);
  await expect(asking).rejects.toThrow(/cannot be reached .*ECONNREFUSED.*KAFKA_BROKERS/);
  await expect(asking).rejects.toHaveProperty("cause.code", "ECONNREFUSED");
  expect(await newClient({ brokers: [dead, ...support.servers().kafka.brokers] }).owners(never)).toBe(0);
});

it("says that a port is not Kafka's", async () => {
  const server = createServer().listen(0, "127.0.0.1");
  onEnd(() => server.close());
  await once(server, "listening");
  const brokers = [`127.0.0.1:${(server.address() as AddressInfo).port}`];
  await expect(newClient({ brokers }).owners(never)).rejects.toThrow("whether that port is Kafka's");
});

it("names a mismatch of TLS or SASL, and a key that is none", async () => {
  await expect(newClient({ ssl: {} }).owners(never)).rejects.toThrow(/listener uses TLS/);
  await expect(newClient({ ssl: { key: "no", cert: "no" } }).owners(never)).rejects.toThrow(/TLS with .* failed/);
  const sasl = { mechanism: "plain", username: "u", password: "p" } as const;
  await expect(newClient({ sasl }).owners(never)).rejects.toThrow("does not use SASL");
});

it("names a wrong advertised listener", async ({ skip }) => {
  skip(noProxy !== undefined, noProxy);
  const advertised = await support.startKafkaProxy();
  const route = support.servers().kafka.proxyRoutes.find(({ proxyPort }) => proxyPort === advertised.port)!;
  advertised.set("refuse");
  const client = newClient({ brokers: [(await support.startProxy(route.brokerPort)).address] });
  await expect(client.owners(never)).rejects.toThrow("advertised.listeners");
});

it("ends calls at an abort or a close, while the broker hangs", async ({ skip }) => {
  skip(noProxy !== undefined, noProxy);
  const proxy = await support.startKafkaProxy();
  proxy.set("hang");
  const client = newClient({ brokers: [proxy.address] });
  const stop = new AbortController();
  const [aborted, closed] = [client.checkpointStore(0).fenceAndRead(stop.signal), client.owners(never)];
  await until(() => proxy.connections === 2);
  stop.abort("stop");
  await expect(aborted).rejects.toBe("stop");
  await client.close();
  await expect(closed).rejects.toThrow(/connection to Kafka was closed/);
});
