// What hosted Kafkas do differently, played by the real broker behind a tap that changes a few bytes.
import { text } from "node:stream/consumers";
import { expect, it, vi } from "vitest";
import { checkAcls } from "../../../src/operations/check/kafka.js";
import { readSettings } from "../../../src/config/load.js";
import { event, sumsJob } from "../../support/sums-job.js";
import { KafkaTap } from "../../faults/kafka-tap.js";
import { serve } from "../influx/http-server.js";
import { never, newClient } from "./support.js";
import { KAFKA_API, onEnd, produce, servers, startWeir, uniqueName, weir } from "../../support/index.js";

const API_VERSIONS = 18;
const checkpoint = (sequence: number) => ({ sequence, bytes: Buffer.from("state") });

async function tapped(change: KafkaTap["change"]) {
  const tap = await KafkaTap.before(servers().kafka.brokers);
  tap.change = change;
  return tap;
}

/** Gives the time-outs that were asked for. `actual` says what the broker is asked for in their place. */
async function storeWithTimeouts(actual: (askedMs: number) => number) {
  const asked: number[] = [];
  const tap = await tapped((side, { apiKey }, frame) => {
    if (side !== "request" || apiKey !== KAFKA_API.initProducerId) return;
    const askedMs = frame.readInt32BE(frame.length - 4);
    if (asked.at(-1) !== askedMs) asked.push(askedMs);
    frame.writeInt32BE(actual(askedMs), frame.length - 4);
  });
  const groupId = uniqueName("job");
  return { asked, tap, groupId, store: newClient({ groupId, brokers: tap.brokers }).checkpointStore(0) };
}

it("gives a transaction 15 minutes, or as long as the broker allows", async () => {
  const usual = await storeWithTimeouts((askedMs) => askedMs);
  await usual.store.fenceAndRead(never);
  expect(usual.asked).toEqual([900_000]);

  const strict = await storeWithTimeouts((askedMs) => (askedMs > 300_000 ? 2 ** 31 - 1 : askedMs));
  await strict.store.fenceAndRead(never);
  await strict.store.commit(checkpoint(1), [], never);
  expect(strict.asked).toEqual([900_000, 600_000, 300_000]);

  const hopeless = await storeWithTimeouts(() => 2 ** 31 - 1);
  await expect(hopeless.store.fenceAndRead(never)).rejects.toThrow("Raise its transaction.max.timeout.ms");
});

it("tells a transaction that has timed out from a fenced one", async () => {
  const { store, tap, groupId } = await storeWithTimeouts((askedMs) => askedMs);
  await store.fenceAndRead(never);
  const held = tap.hold("request", ({ apiKey }) => apiKey === KAFKA_API.endTxn);
  const outcome = store.commit(checkpoint(1), [], never).catch(String);
  const commit = await held;
  // At a time-out the broker does what it does for a successor: it aborts, and begins a new epoch.
  const successor = newClient({ groupId }).checkpointStore(0);
  await successor.fenceAndRead(never);
  const lateMs = Date.now() + 900_000;
  const clock = vi.spyOn(Date, "now").mockReturnValue(lateMs);
  onEnd(() => clock.mockRestore());
  await commit.pass();
  expect(await outcome).toMatch(/timed out after 15 min\. Raise this user's produce quota/);
  clock.mockRestore();

  await newClient({ groupId }).checkpointStore(0).fenceAndRead(never);
  expect(await successor.commit(checkpoint(1), [], never).catch(String)).toMatch(/fenced(?!.*timed out)/);
});

it("names Event Hubs as unsupported", async () => {
  const tap = await tapped((side, { apiKey }, frame) => {
    if (side !== "reply" || apiKey !== API_VERSIONS) return;
    // After the size, the request's number, the error and the count come each request's key, lowest and highest version.
    for (let at = 14; at < 14 + 6 * frame.readInt32BE(10); at += 6) {
      if (frame.readInt16BE(at) === KAFKA_API.metadata) frame.writeInt16BE(5, at + 4);
      if (frame.readInt16BE(at) === KAFKA_API.fetch) frame.writeInt16BE(6, at + 4);
    }
  });
  const reaching = newClient({ brokers: tap.brokers }).setup().reachBrokers(never);
  await expect(reaching).rejects.toThrow("Azure Event Hubs is unsupported");
});

it("does not take Redpanda's silence about a topic that is yet to be made for all rights", async () => {
  const job = await sumsJob();
  const tap = await tapped((side, { apiKey, request }, frame) => {
    const isOfOwnTopic = apiKey === KAFKA_API.metadata && request.readInt16BE(6) === 8 && request.includes(job.group);
    // The reply ends with the topic's operations, and then the cluster's.
    if (side === "reply" && isOfOwnTopic) frame.writeInt32BE(-(2 ** 31), frame.length - 8);
  });
  const { settings } = readSettings({ env: job.env }, { kafka: "topics" });
  const findings = await checkAcls(settings, newClient({ groupId: job.group, brokers: tap.brokers }));
  expect(findings.map(({ status, message }) => `${status} ${message}`)).toEqual(
    ["checkpoints", "dlq", "replay"].map((it) =>
      expect.stringMatching(`^warning Not checked: Read.* ${job.group}-${it}`),
    ),
  );
});

it("alerts while Kafka refuses to trim the checkpoints, and says when it trims again", async () => {
  let isDenied = true;
  const tap = await tapped((side, { apiKey }, frame) => {
    // The reply ends with the partition's error. 29 is a denied access to a topic.
    if (isDenied && side === "reply" && apiKey === KAFKA_API.deleteRecords) frame.writeInt16BE(29, frame.length - 2);
  });
  let alerts = "";
  const webhook = await serve(
    (request, response) => void text(request).then((body) => response.end(void (alerts += body))),
  );
  const job = await sumsJob({
    KAFKA_BROKERS: tap.brokers.join(),
    ALERT_WEBHOOK_URL: webhook,
    CHECKPOINT_INTERVAL: "200ms",
  });
  const running = startWeir(["run"], job.env);
  const { port } = await running.waitForLog("The status page is at");
  const metrics = async () => (await fetch(`http://127.0.0.1:${String(port)}/metrics`)).text();
  const feedUntil = (pattern: RegExp) =>
    running.waitFor(async () => (await produce(job.topic, [event(1, "a")]), pattern.test(alerts)), { everyMs: 300 });

  await feedUntil(new RegExp(`cannot trim ${job.group}-checkpoints.*kafka-cluster:DeleteTopic`));
  expect(await metrics()).toMatch(/^weir_chore_failing\{.*"trim".*\} 1$/m);
  isDenied = false;
  await feedUntil(/Recovered.*trimmed again/);
  expect(await metrics()).toMatch(/^weir_chore_failing\{.*"trim".*\} 0$/m);
});

it("only warns where Kafka refuses to trim the replay topic", async () => {
  const tap = await tapped((side, { apiKey }, frame) => {
    const isOfReplays = side === "reply" && apiKey === KAFKA_API.deleteRecords && frame.includes("-replay");
    if (isOfReplays) frame.writeInt16BE(29, frame.length - 2);
  });
  const job = await sumsJob({ KAFKA_BROKERS: tap.brokers.join(), AUDIT_CRON: "* * * * * *" });
  await produce(job.topic, [event(1, "a"), event(61, "a")]);
  const running = startWeir(["run"], job.env);
  const { port } = await running.waitForLog("The status page is at");
  expect((await running.waitForLog("the topic grows")).msg).toContain(`Delete on topic ${job.group}-replay`);
  expect(await (await fetch(`http://127.0.0.1:${String(port)}/metrics`)).text()).not.toMatch(
    /^weir_chore_failing.* 1$/m,
  );
  expect((await running.stop()).code).toBe(0);
  expect((await weir(["topics"], job.env)).stdout).toMatch(/^# .*-replay .*Delete/m);
});

it("lists the actions that MSK's IAM needs", async () => {
  const env = { KAFKA_BROKERS: "127.0.0.1:1", KAFKA_TOPICS: "in", KAFKA_GROUP_ID: "job" };
  const { stdout } = await weir(["topics"], {
    ...env,
    KAFKA_SASL_MECHANISM: "aws-msk-iam",
    KAFKA_AWS_REGION: "eu-west-1",
  });
  const actionsOn = (name: string) =>
    new RegExp(`^# \\S+ +${name} .*`, "m").exec(stdout)![0].match(/(?<=kafka-cluster:)\w+/g);
  const reading = ["DescribeTopic", "ReadData", "DescribeTopicDynamicConfiguration"];
  expect(actionsOn("in")).toEqual(reading);
  expect(actionsOn("job-checkpoints")?.sort()).toEqual([...reading, "WriteData", "DeleteTopic"].sort());
  expect(actionsOn("job-owners")).toEqual(["DescribeGroup", "AlterGroup"]);
  expect(actionsOn("job-task-0")).toEqual(["DescribeTransactionalId", "AlterTransactionalId"]);
  expect(stdout).toContain("kafka-cluster:Connect");
});
