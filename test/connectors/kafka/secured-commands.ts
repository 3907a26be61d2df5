import { AclOperationTypes, AclPermissionTypes, AclResourceTypes, ResourcePatternTypes } from "kafkajs";
import { describe, expect, it } from "vitest";
import { runKafkaTool } from "../../stack/index.js";
import {
  createDatabase,
  createTopic,
  type Env,
  produce,
  readTopic,
  startWeir,
  uniqueName,
  weir,
  withAdmin,
} from "../../support/index.js";
import { certificate } from "../../support/certificates.js";
import { check, valuesOf, wordsOf } from "../../operations/check/commands.js";
import { type SecuredBroker, SESSION_MS } from "./secured-broker.js";
import { countsIn, eventsAt, SMALL_JOB } from "./small-job.js";
import { startTokenEndpoint } from "../auth/token-endpoint.js";

/** The whole command against a secured broker. They share the file that starts it, since a start takes long. */
export function testSecuredCommands(broker: () => SecuredBroker) {
  const login = (mechanism: string, username: string, password = broker().password) => ({
    KAFKA_SASL_MECHANISM: mechanism,
    KAFKA_SASL_USERNAME: username,
    KAFKA_SASL_PASSWORD: password,
  });

  async function newJob(listener: string, settings: Env = {}) {
    const { kafka, authority } = broker();
    const [topic, database] = await Promise.all([createTopic({ brokers: kafka.brokers }), createDatabase()]);
    await produce(topic, [...eventsAt(0, 1, 60), "not JSON"], kafka);
    const group = uniqueName("job");
    const where = { KAFKA_BROKERS: kafka.nodes[0].listeners[listener], KAFKA_SSL_CA: authority.certFile };
    const names = { KAFKA_TOPICS: topic, KAFKA_GROUP_ID: group };
    const env = { ...SMALL_JOB, ...database.env, ...where, ...names, RESTART_STRATEGY: "none", ...settings };
    return { topic, database, group, env };
  }

  async function expectDrain({ env, database, group }: Awaited<ReturnType<typeof newJob>>) {
    const { code, stderr } = await weir(["run", "--drain"], env);
    expect(code, stderr).toBe(0);
    expect(stderr).not.toContain("Grant this user");
    expect(await countsIn(database)).toEqual({ 0: 2, 1: 1 });
    expect((await readTopic(`${group}-dlq`, broker().kafka)).map(({ text }) => text)).toEqual(["not JSON"]);
  }

  /** Does what a printed command says. Starting one of Kafka's tools for each would take too long. */
  async function obey(words: string[]) {
    const { kafka } = broker();
    if (words[0] === "kafka-topics.sh") {
      const config = Object.fromEntries(valuesOf(words, "--config").map((pair) => pair.split("=")));
      const partitions = Number(valuesOf(words, "--partitions")[0]);
      return createTopic({ brokers: kafka.brokers, name: valuesOf(words, "--topic")[0], partitions, config });
    }
    const constant = (word: string) => word.replace(/(?<=[a-z])-?(?=[A-Z]|id$)/, "_").toUpperCase();
    const type = ["topic", "group", "transactional-id"].find((each) => words.includes(`--${each}`))!;
    const acl = valuesOf(words, "--operation").map((operation) => ({
      resourceType: AclResourceTypes[constant(type) as "TOPIC"],
      resourceName: valuesOf(words, `--${type}`)[0]!,
      resourcePatternType: words.includes("prefixed") ? ResourcePatternTypes.PREFIXED : ResourcePatternTypes.LITERAL,
      principal: valuesOf(words, "--allow-principal")[0]!,
      host: "*",
      operation: AclOperationTypes[constant(operation) as "READ"],
      permissionType: AclPermissionTypes.ALLOW,
    }));
    return withAdmin((admin) => admin.createAcls({ acl }), kafka);
  }

  async function obeyAll(commands: string[][]) {
    for (const words of commands) await obey(words);
  }

  /** Has Kafka's own tool run a printed command, on the plain listener. */
  function runTool([tool, ...words]: string[]) {
    const main = `org.apache.kafka.tools.${tool === "kafka-acls.sh" ? "AclCommand" : "TopicCommand"}`;
    const rest = words.slice(words.indexOf("admin.properties") + 1);
    return runKafkaTool(main, ["--bootstrap-server", broker().kafka.brokers.join(), ...rest]);
  }

  describe.concurrent("the command", () => {
    it("runs over PLAIN with exactly the ACLs that it prints, and names each that is missing", async () => {
      const job = await newJob("SECURE", login("plain", "operated"));
      const { env, group, topic } = job;
      const commands = await wordsOf((await weir(["topics"], env)).stdout);
      const [creates, grants] = [commands.slice(0, 3), commands.slice(3)];
      const faults = async () => (await check(env)).troubles.filter((line) => line.startsWith("fault"));

      const bare = await faults();
      expect(bare[0]).toContain(`lacks Read, DescribeConfigs on topic ${topic}.`);
      expect(await wordsOf(bare.map((line) => line.split(" Run: ")[1]).join("\n"))).toEqual(grants);

      // Describe lets a user find a group's or a transaction's coordinator, and no more.
      const weakened = grants.map((words) =>
        words.map((word) =>
          word === "Delete" || (!words.includes("--topic") && /^(Read|Write)$/.test(word)) ? "Describe" : word,
        ),
      );
      await obeyAll(weakened);
      expect((await faults()).map((line) => /lacks (.*?)\. Run/.exec(line)?.[1])).toEqual([
        `Delete on topic ${group}-checkpoints`,
        `Read on group ${group}`,
        `Read on group ${group}-owners`,
        `Write on transactional-id ${group}-task-0`,
      ]);

      await Promise.all([runTool(grants.at(-1)!), obeyAll(grants.slice(0, -1))]);
      expect(await faults()).toEqual([
        expect.stringMatching(/no topic \S+-checkpoints.*Create on topic.*kafka-topics.sh/),
        expect.stringMatching(/no topic \S+-dlq/),
      ]);

      await Promise.all([runTool(creates[0]!), obeyAll(creates.slice(1))]);
      expect(await faults()).toEqual([]);
      await expectDrain(job);
      const status = await weir(["status", "--json"], env);
      expect(JSON.parse(status.stdout)).toMatchObject({ lag: 0, ledger: { aggregated: 3, rejected: 1 } });
    });

    it("runs over mutual TLS, with the ACLs printed for its certificate and a regex", async () => {
      const { certFile, keyFile } = await certificate("/O=Acme, Inc./CN=weir", broker().authority);
      const job = await newJob("MUTUAL", { KAFKA_SSL_CERT: certFile, KAFKA_SSL_KEY: keyFile });
      job.env.KAFKA_TOPICS = `/^${job.topic.slice(0, -1)}.$/`;
      await obeyAll(await wordsOf((await weir(["topics"], job.env)).stdout));
      await expectDrain(job);
    });

    it("runs two shards with exactly the topics and ACLs that it prints", async () => {
      const job = await newJob("SECURE", { ...login("plain", "sharded"), SHARDS: "2" });
      const commands = await wordsOf((await weir(["topics"], job.env)).stdout);
      await obeyAll(commands.slice(0, -1));
      expect((await check(job.env)).troubles.filter((line) => line.startsWith("fault"))).toEqual([
        expect.stringContaining(`lacks Write on transactional-id ${job.group}-task-1.`),
      ]);
      await obey(commands.at(-1)!);
      await expectDrain(job);
      const status = await weir(["status", "--json"], job.env);
      expect(JSON.parse(status.stdout)).toMatchObject({ lag: 0, ledger: { aggregated: 3, rejected: 1 } });
    });

    it("runs over TLS", async () => expectDrain(await newJob("TLS")));

    it("runs over SCRAM", async () => expectDrain(await newJob("SECURE", login("scram-sha-512", "admin"))));

    it("outlives its OAuth sessions, with new tokens and without a restart", async () => {
      const endpoint = await startTokenEndpoint("admin", 3600, 4);
      const { env, topic, database } = await newJob("SECURE", endpoint.env);
      const running = startWeir(["run"], env);
      await running.waitForLog("Running on");
      const loggedInByMs = Date.now();
      await running.waitFor(() => endpoint.requests.length >= 3 && Date.now() > loggedInByMs + SESSION_MS);
      await produce(topic, eventsAt(61, 120), broker().kafka);
      await running.waitFor(async () => (await countsIn(database))[1] === 2);
      expect((await running.stop()).code, running.stderr).toBe(0);
    });

    const aws = { AWS_ACCESS_KEY_ID: "dummy", AWS_SECRET_ACCESS_KEY: "dummy", AWS_EC2_METADATA_DISABLED: "true" };
    const oauth = async (lifetimeSeconds?: number) => (await startTokenEndpoint("admin", lifetimeSeconds)).env;
    const misadvertised = () => `127.0.0.1:${broker().kafka.nodes[0].proxyRoutes[0]!.brokerPort}`;

    it.each<[string, string, () => Env | Promise<Env>, RegExp]>([
      [
        "an advertised listener",
        "TLS",
        () => ({ KAFKA_BROKERS: misadvertised(), KAFKA_SSL_CA: "" }),
        /advertised.listeners/,
      ],
      ["TLS that is off", "TLS", () => ({ KAFKA_SSL_CA: "" }), /turn TLS on/],
      ["a missing client certificate", "MUTUAL", () => ({}), /client certificate/],
      ["a wrong password", "SECURE", () => login("plain", "job", "s3cret"), /SASL login failed/],
      [
        "a wrong client secret",
        "SECURE",
        async () => ({ ...(await oauth()), KAFKA_OAUTH_CLIENT_SECRET: "s3cret" }),
        /invalid_client/,
      ],
      ["an expired token", "SECURE", () => oauth(-60), /refused the token \(invalid_token\)/],
      [
        "a token for MSK at another broker",
        "SECURE",
        () => ({ ...aws, KAFKA_SASL_MECHANISM: "aws-msk-iam", KAFKA_AWS_REGION: "eu-west-1" }),
        /refused the token/,
      ],
    ])("finds %s", async (_, listener, settings, message) => {
      const { code, troubles, output } = await check((await newJob(listener, await settings())).env);
      expect(troubles).toEqual([expect.stringMatching(new RegExp(`^fault kafka: .*${message.source}`))]);
      expect(code).toBe(1);
      expect(output).not.toContain("s3cret");
    });
  });
}
