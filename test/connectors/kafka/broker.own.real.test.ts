import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { AclOperationTypes as Op, AclPermissionTypes, AclResourceTypes as Kind, ResourcePatternTypes } from "kafkajs";
import { beforeAll, describe, expect, it } from "vitest";
import { TaskError } from "../../../src/base/errors.js";
import type { KafkaOptions } from "../../../src/connectors/kafka/client.js";
import { type SecuredBroker, startSecuredBroker } from "./secured-broker.js";
import { testSecuredCommands } from "./secured-commands.js";
import { unsignedToken } from "../auth/token-endpoint.js";
import { type KafkaCluster, kafkaSkipReason } from "../../stack/index.js";
import { createTopic, produce, until, withAdmin } from "../../support/index.js";
import { drain, letter, never, newClient, texts } from "./support.js";

const skipReason = await kafkaSkipReason();
let broker: SecuredBroker;
let password: string;
let kafka: KafkaCluster;
let ca: string;

const secured = (options: Partial<KafkaOptions>) =>
  newClient({ brokers: [kafka.nodes[0].listeners.SECURE!], ssl: { ca }, ...options });

describe.skipIf(skipReason !== undefined)(`a broker with settings of its own ${skipReason ?? ""}`, () => {
  beforeAll(async () => {
    broker = await startSecuredBroker();
    ({ kafka, password } = broker);
    ca = readFileSync(broker.authority.certFile, "utf8");
  });

  testSecuredCommands(() => broker);

  it("is read over TLS with SCRAM and with a token", async () => {
    const topic = await createTopic({ brokers: kafka.brokers });
    const values = Array.from({ length: 30 }, () => randomBytes(50_000).toString("hex"));
    await produce(topic, values, kafka);
    const token = async () => unsignedToken({ sub: "admin", exp: Date.now() / 1000 + 3600 });
    const logins = [
      { mechanism: "scram-sha-512", username: "admin", password },
      { mechanism: "oauthbearer", token },
    ] as const;
    for (const sasl of logins) expect(texts(await drain(topic, secured({ sasl })))).toEqual(values);
  });

  it.each<[string, Partial<KafkaOptions>, RegExp]>([
    ["no TLS", { ssl: undefined }, /turn TLS on/],
    ["an unknown CA", { ssl: {} }, /TLS with .* failed .*the CA signed/],
    ["no SASL", {}, /asks for SASL/],
    ["a wrong password", { sasl: { mechanism: "plain", username: "job", password: "wrong" } }, /SASL login failed/],
    [
      "another mechanism",
      { sasl: { mechanism: "scram-sha-256", username: "job", password: "any" } },
      /this SASL mechanism/,
    ],
  ])("names the cause for a client with %s", async (_, options, message) => {
    const asking = secured(options).owners(never);
    await expect(asking).rejects.toThrow(TaskError);
    await expect(asking).rejects.toThrow(message);
  });

  it("names each missing ACL, and needs no right to create an operator's topics", async () => {
    const { brokers } = kafka;
    await createTopic({ brokers, name: "in" });
    await createTopic({ brokers, name: "acl-dlq" });
    await createTopic({ brokers, name: "acl-checkpoints", config: { "retention.ms": "-1" } });
    await produce("in", ["a"], kafka);
    const client = secured({ groupId: "acl", sasl: { mechanism: "plain", username: "job", password } });
    const work = async () => {
      await drain("in", client);
      const election = client.election(1);
      await election.join(never).finally(() => election.leave());
      const store = client.checkpointStore(0);
      await store.fenceAndRead(never);
      await store.commit({ sequence: 1, bytes: Buffer.of(1) }, [letter("x")], never);
      await client.offsets().commit([{ topic: "in", partition: 0, offset: 1, metadata: "" }], never);
    };
    const steps = [
      ["Read on in", Kind.TOPIC, "in", [Op.READ]],
      ["Read on group acl-owners", Kind.GROUP, "acl-owners", [Op.READ]],
      ["Describe on topic acl-checkpoints", Kind.TOPIC, "acl-checkpoints", [Op.READ, Op.WRITE]],
      ["DescribeConfigs on topic acl-checkpoints", Kind.TOPIC, "acl-checkpoints", [Op.DESCRIBE_CONFIGS]],
      ["Write on transactional id acl-task-0", Kind.TRANSACTIONAL_ID, "acl-task-0", [Op.WRITE]],
      ["Describe on topic acl-dlq", Kind.TOPIC, "acl-dlq", [Op.WRITE, Op.DESCRIBE_CONFIGS]],
      ["Read on group acl ", Kind.GROUP, "acl", [Op.READ]],
    ] as const;
    const outcome = () => work().then(() => "done", String);
    for (const [missing, resourceType, resourceName, operations] of steps) {
      await until(async () => (await outcome()).includes(`Grant this user ${missing}`), { what: missing });
      const grant = { resourceType, resourceName, resourcePatternType: ResourcePatternTypes.LITERAL };
      const to = { principal: "User:job", host: "*", permissionType: AclPermissionTypes.ALLOW };
      const acl = operations.map((operation) => ({ ...grant, ...to, operation }));
      await withAdmin((admin) => admin.createAcls({ acl }), kafka);
    }
    await until(async () => (await outcome()) === "done");
  });

  it("reads a compacted topic across its gaps", async () => {
    const config = { "cleanup.policy": "compact", "segment.ms": "50", "min.cleanable.dirty.ratio": "0" };
    const topic = await createTopic({ brokers: kafka.brokers, config });
    const keyed = (...values: string[]) => values.map((value) => ({ key: value[0]!, value }));
    // The cleaner keeps a producer's last batch even when it is empty, and this one comes to be.
    await produce(topic, keyed("a1", "b1"), kafka);
    await produce(topic, keyed("a2", "c1", "b2", "a3"), kafka);
    const client = newClient({ brokers: kafka.brokers });
    const left = await until(async () => {
      await produce(topic, keyed("z"), kafka);
      const records = (await drain(topic, client)).filter(({ key }) => String(key) !== "z");
      return records.length === 3 && records;
    });
    expect(left.map(({ offset, value }) => `${offset} ${String(value)}`)).toEqual(["3 c1", "4 b2", "5 a3"]);
  });

  it("keeps a lease and a checkpoint through a restart, with a session longer than Weir would choose", async () => {
    const client = newClient({ brokers: kafka.brokers });
    const election = client.election(1);
    await election.join(never);
    const lease = await election.nextLease(never);
    const store = client.checkpointStore(0);
    await store.fenceAndRead(never);
    const checkpoint = { sequence: 1, bytes: Buffer.from("state") };
    await store.commit(checkpoint, [], never);

    await kafka.kill();
    await kafka.start();

    await until(() =>
      lease.confirm(never).then(
        () => true,
        () => lease.lost.aborted,
      ),
    );
    expect(lease.lost.aborted).toBe(false);
    expect(await client.checkpointStore(0).fenceAndRead(never)).toEqual(checkpoint);
  });
});
