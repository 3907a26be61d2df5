import { buildPeer } from "./java.js";
import type { Workload } from "./workload.js";

/** Where one run reads and writes. */
export interface Venue {
  readonly workload: Pick<Workload, "events" | "brokers" | "topic" | "partitions">;
  readonly group: string;
  readonly influxUrl: string;
  readonly database: string;
  readonly folder: string;
}

export interface CheckpointFigures {
  readonly bytes: number;
  readonly durationMs: number;
}

export interface Contender {
  readonly name: string;
  /** How many copies of the command run at once; one unless given. */
  readonly processes?: number;
  launch(venue: Venue): { readonly command: string[]; readonly env?: Record<string, string> };
  /** Reads its checkpoints from its log. */
  checkpoints(log: string): CheckpointFigures[];
}

function figuresIn(log: string, pattern: RegExp): CheckpointFigures[] {
  return [...log.matchAll(pattern)].map(([, bytes, durationMs]) => ({
    bytes: Number(bytes),
    durationMs: Number(durationMs),
  }));
}

const ONE_QUERY = {
  GROUP_BY: "stream_id",
  AGGREGATES: "count_distinct(user_id) as viewers, sum(bytes) as bytes",
  MEASUREMENT: "playback",
};

export function weirContender(nodeArgs: readonly string[] = [], settings: Record<string, string> = {}): Contender {
  return {
    name: "Weir",
    launch: ({ workload, group, influxUrl, database }) => ({
      command: [process.execPath, ...nodeArgs, process.env.WEIR_TEST_CLI!, "run", "--drain"],
      env: {
        KAFKA_BROKERS: workload.brokers.join(),
        KAFKA_TOPICS: workload.topic,
        KAFKA_GROUP_ID: group,
        INFLUX_URL: influxUrl,
        INFLUX_DATABASE: database,
        TIME_FIELD: "time",
        ...("QUERIES" in settings ? {} : ONE_QUERY),
        HTTP_PORT: "0",
        LOG_LEVEL: "debug",
        ...settings,
      },
    }),
    checkpoints: (log) => figuresIn(log, /"bytes":(\d+),"durationMs":(\d+)/g),
  };
}

/** The same job, run by the `cli.js` of another build. */
export function otherBuild(weir: Contender, cli: string): Contender {
  const launch: Contender["launch"] = (venue) => {
    const { command, env } = weir.launch(venue);
    return { command: command.map((word) => (word === process.env.WEIR_TEST_CLI ? cli : word)), env };
  };
  return { ...weir, name: "The other build", launch };
}

/** A peer, for a given heap. */
export type Peer = (heapMb: number) => Contender;

/** The serial collector spends the least CPU and memory on a job of one thread. */
function java(heapMb: number, classpath: string, main: string, venue: Venue): string[] {
  const { workload, group, influxUrl, database, folder } = venue;
  return [
    ...["java", `-Xmx${heapMb}m`, `-Xms${heapMb}m`, "-XX:+UseSerialGC", "-XX:+ExitOnOutOfMemoryError"],
    "--add-opens=java.base/java.util=ALL-UNNAMED",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
    "-Dorg.slf4j.simpleLogger.log.org.apache.flink.runtime.checkpoint.CheckpointCoordinator=info",
    ...["-cp", classpath, main, workload.brokers.join(), workload.topic, group],
    ...[`${influxUrl}/write?db=${database}&precision=ms`, folder, String(workload.partitions)],
  ];
}

export async function flink(): Promise<Peer> {
  const classpath = await buildPeer("flink");
  return (heapMb) => ({
    name: "Flink",
    launch: (venue) => ({ command: java(heapMb, classpath, "FlinkJob", venue) }),
    checkpoints: flinkCheckpoints,
  });
}

function flinkCheckpoints(log: string): CheckpointFigures[] {
  return figuresIn(log, /Completed checkpoint .*\((\d+) bytes, checkpointDuration=(\d+) ms/g);
}

/** `peers/flink-sql/SqlJob.java` says what these hold. */
export interface FlinkSqlJob {
  readonly columns: string;
  readonly queries: readonly string[];
}

export async function flinkSql({ columns, queries }: FlinkSqlJob): Promise<Peer> {
  const classpath = await buildPeer("flink-sql");
  const env = { COLUMNS: columns, QUERIES: queries.join(";") };
  return (heapMb) => ({
    name: "Flink SQL",
    launch: (venue) => ({ command: java(heapMb, classpath, "SqlJob", venue), env }),
    checkpoints: flinkCheckpoints,
  });
}

export async function kafkaStreams(): Promise<Peer> {
  const classpath = await buildPeer("streams");
  return (heapMb) => ({
    name: "Kafka Streams",
    launch: (venue) => ({ command: java(heapMb, classpath, "StreamsJob", venue) }),
    // It has none: each change goes to a changelog topic.
    checkpoints: () => [],
  });
}
