import { expect, it } from "vitest";
import { inputNeed } from "../../../src/connectors/kafka/admin/needs.js";
import { weir } from "../../support/index.js";
import { valuesOf, wordsOf } from "./commands.js";

const env = { KAFKA_BROKERS: "127.0.0.1:1", KAFKA_TOPICS: String.raw`in,/^logs\.\w+/`, KAFKA_GROUP_ID: "job" };

it("prints a script in which every name stays one word", async () => {
  const user = `o'neil "$HOME" *; x`;
  const login = { KAFKA_SASL_MECHANISM: "plain", KAFKA_SASL_USERNAME: user, KAFKA_SASL_PASSWORD: "hidden" };
  const { stdout } = await weir(["topics"], { ...env, ...login });
  const commands = await wordsOf(stdout);
  expect(commands.flatMap((words) => valuesOf(words, "--allow-principal"))).toEqual(Array(8).fill(`User:${user}`));
  expect(commands[4]!.slice(-4)).toEqual(["--topic", "logs.", "--resource-pattern-type", "prefixed"]);
  expect(stdout).not.toContain("hidden");
});

it("asks for no transactions where the checkpoints are in a folder", async () => {
  const { stdout } = await weir(["topics", "--json"], { ...env, CHECKPOINT_DIR: "state", DLQ_TOPIC: "bad" });
  const needs = stdout.split("\n").flatMap((line) => (line ? [JSON.parse(line)] : []));
  expect(needs.map(({ name }) => name)).toEqual(["in", "logs.", "bad", "job-replay", "job", "job-owners"]);
});

it("asks for a partition and a transactional id for each shard, and one more partition for their heartbeats", async () => {
  const commands = await wordsOf((await weir(["topics"], { ...env, SHARDS: "3" })).stdout);
  const creates = commands.filter(([tool]) => tool === "kafka-topics.sh");
  const made = creates.map((words) => `${valuesOf(words, "--topic")[0]} ${valuesOf(words, "--partitions")[0]}`);
  expect(made).toEqual(["job-checkpoints 3", "job-shuffle 4", "job-dlq 1", "job-replay 1"]);
  const ids = commands.flatMap((words) => valuesOf(words, "--transactional-id"));
  expect(ids).toEqual(["job-task-0", "job-task-1", "job-task-2"]);
});

it.each([
  [/^logs-(eu|us)$/, "logs-"],
  [/^logs?-/, "log"],
  [/^logs.eu/, "logs"],
  [/^logs[|]|^app/, "*"],
  [/^logs/i, "*"],
  [/logs/, "*"],
])("covers %s by an ACL on %s", (pattern, name) => {
  expect(inputNeed(pattern)).toMatchObject({ name, pattern: name === "*" ? "literal" : "prefixed" });
});
