import { randomBytes } from "node:crypto";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { cached, installDebian, onPath, orAdvise, reasonAgainst } from "./install.js";
import {
  KAFKA_VERSION,
  type Listener,
  type Properties,
  type ProxyRoute,
  newProxyRoutes,
  nodeProperties,
  plainListener,
  proxyListeners,
} from "./kafka-properties.js";
import { LOOPBACK, freePort } from "./ports.js";
import { Daemon, run, temporaryFolder } from "./processes.js";

const here = (name: string) => fileURLToPath(new URL(name, import.meta.url));

// One quick compiler and one collector thread: a short-lived broker must start fast and leave the cores to the tests.
const JVM_FLAGS = [
  "-Xms128m",
  "-Xmx768m",
  "-XX:+UseSerialGC",
  "-XX:TieredStopAtLevel=1",
  "-XX:-UsePerfData",
  // Verifying the classes is a sixth of a start.
  "-XX:+UnlockDiagnosticVMOptions",
  "-XX:-BytecodeVerificationRemote",
  "-Dlog4j2.disable.jmx=true",
  `-Dlog4j2.configurationFile=${here("log4j2.properties")}`,
];

export interface KafkaOptions {
  /** The number of brokers; 1 by default. With three, topics have three replicas. */
  readonly nodes?: number;
  /** Added to, or put in place of, each broker's `server.properties`. */
  readonly properties?: Properties;
  /** More listeners by name, such as `{ SECURE: "SASL_SSL" }`. A plain one is always there. */
  readonly listeners?: Readonly<Record<string, Listener["protocol"]>>;
  /** How many listeners of each broker advertise a proxy's port; 1 by default. */
  readonly proxyRoutes?: number;
  /** More arguments for formatting the storage, such as `--add-scram`. */
  readonly formatArgs?: readonly string[];
}

export interface KafkaNode {
  readonly id: number;
  readonly address: string;
  /** The addresses of the listeners in `KafkaOptions.listeners`, by name. */
  readonly listeners: Readonly<Record<string, string>>;
  readonly proxyRoutes: readonly ProxyRoute[];
  readonly process: Daemon;
}

export interface KafkaCluster {
  readonly brokers: string[];
  readonly nodes: readonly [KafkaNode, ...KafkaNode[]];
  /** These three act on every node, and keep the ports and the data. */
  stop(): Promise<void>;
  kill(): Promise<void>;
  start(): Promise<void>;
  /** Ends it for good and removes its data. */
  close(): Promise<void>;
}

async function hasJava17(): Promise<boolean> {
  if (!onPath("java")) return false;
  const { stderr } = await run("java", ["-version"]);
  return Number(/version "(\d+)/.exec(stderr)?.[1]) >= 17;
}

let classpath: Promise<string> | undefined;

/** The class path of Kafka's broker, clients and tools. Installs them if need be. */
export function kafkaClasspath(): Promise<string> {
  const advice =
    process.platform === "darwin" ? "brew install maven" : "sudo apt-get install default-jre-headless maven";
  return (classpath ??= orAdvise("Kafka, which needs Java 17 and Maven,", advice, async () => {
    if (!(await hasJava17())) await installDebian("default-jre-headless");
    const folder = await cached(`kafka-${KAFKA_VERSION}`, async (into) => {
      if (!onPath("mvn")) await installDebian("maven");
      const settings = [`-Dkafka.version=${KAFKA_VERSION}`, `-DoutputDirectory=${into}`];
      await run("mvn", ["-B", "-q", "-f", here("pom.xml"), "dependency:copy-dependencies", ...settings], { cwd: into });
    });
    return join(folder, "*");
  }));
}

/** Why `startKafka` cannot work on this machine, or undefined if it can. */
export function kafkaSkipReason(): Promise<string | undefined> {
  return reasonAgainst(kafkaClasspath);
}

/** Runs one of Kafka's Java tools, such as `org.apache.kafka.tools.AclCommand`, and gives its standard output. */
export async function runKafkaTool(mainClass: string, args: readonly string[]): Promise<string> {
  const command = [...JVM_FLAGS, "-cp", await kafkaClasspath(), mainClass, ...args];
  return (await run("java", command, { maxBuffer: 1 << 28 })).stdout;
}

/** Starts real brokers as native processes, on free loopback ports and with new data. */
export async function startKafka(options: KafkaOptions = {}): Promise<KafkaCluster> {
  await kafkaClasspath();
  const folder = temporaryFolder("kafka");
  const clusterId = randomBytes(16).toString("base64url");
  const controllerPorts = await Promise.all(Array.from({ length: options.nodes ?? 1 }, freePort));
  const shared = { folder: folder.path, clusterId, controllerPorts };
  const nodes = await Promise.all(controllerPorts.map((_, index) => prepareNode(index + 1, shared, options)));

  const onAll = async (action: "start" | "stop" | "kill") => {
    await Promise.all(nodes.map((node) => node.process[action]()));
  };
  const cluster: KafkaCluster = {
    brokers: nodes.map((node) => node.address),
    nodes: nodes as [KafkaNode, ...KafkaNode[]],
    start: () => onAll("start"),
    stop: () => onAll("stop"),
    kill: () => onAll("kill"),
    close: () => onAll("kill").then(() => folder.remove()),
  };
  try {
    await cluster.start();
  } catch (error) {
    await cluster.close();
    throw error;
  }
  return cluster;
}

async function prepareNode(
  id: number,
  { folder, clusterId, controllerPorts }: { folder: string; clusterId: string; controllerPorts: number[] },
  options: KafkaOptions,
): Promise<KafkaNode> {
  const plain = plainListener("PLAINTEXT", await freePort());
  const proxyRoutes = await newProxyRoutes(options.proxyRoutes ?? 1);
  const extras: Listener[] = [];
  for (const [name, protocol] of Object.entries(options.listeners ?? {})) {
    extras.push({ ...plainListener(name, await freePort()), protocol });
  }
  const listeners = [plain, ...proxyListeners(proxyRoutes), ...extras];
  const properties = {
    ...nodeProperties({ id, bindHost: LOOPBACK, listeners, controllerPorts }),
    "log.dirs": join(folder, `data-${id}`),
    ...options.properties,
  };
  const file = join(folder, `server-${id}.properties`);
  const lines = Object.entries(properties).map(([name, value]) => `${name}=${value}\n`);
  await writeFile(file, lines.join(""));
  const formatArgs = ["format", `--cluster-id=${clusterId}`, "-c", file, ...(options.formatArgs ?? [])];
  await runKafkaTool("kafka.tools.StorageTool", formatArgs);

  const command = ["java", ...JVM_FLAGS, "-cp", await kafkaClasspath(), "kafka.Kafka", file];
  const hasStarted = (log: string) => log.includes("Kafka Server started");
  return {
    id,
    address: plain.advertised,
    listeners: Object.fromEntries(extras.map(({ name, advertised }) => [name, advertised])),
    proxyRoutes,
    process: new Daemon("Kafka", command, join(folder, `server-${id}.log`), hasStarted),
  };
}
