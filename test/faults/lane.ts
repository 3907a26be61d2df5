import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import type { Admin } from "kafkajs";
import { readerOf } from "../../src/runtime/source/routing.js";
import { Random } from "../checker/index.js";
import type { KafkaAddress } from "../stack/index.js";
import {
  type Database,
  type Env,
  type Recorder,
  type TcpProxy,
  startRecorder,
  startUrlProxy,
  uniqueName,
  until,
  weir,
  withAdmin,
} from "../support/index.js";
import { type Disk, smallDisk } from "./disk.js";
import { type Held, KafkaTap, type Match, type Side } from "./kafka-tap.js";
import { Replica } from "./replica.js";
import { Traffic } from "./traffic.js";
import { KEYS, PLAIN_WORKLOAD, type Workload } from "./workload.js";

export const MAX_BUFFERED_POINTS = 120;

const REPLICAS = { pair: 2, trio: 3, advertised: 1, folder: 1 };

/** No idle time-out, so that the input alone decides every result, and short waits, so that much happens. */
const BRISK: Env = {
  IDLE_TIMEOUT: "off",
  CHECKPOINT_INTERVAL: "1s",
  CHECKPOINT_MIN_PAUSE: "300ms",
  RESTART_DELAY: "200ms",
  BATCH_SIZE: "40",
  BATCH_FREQ_MS: "50",
  RETRY_FREQ_MS: "100",
  RETRY_MAX_MS: "400",
  WRITE_TIMEOUT: "2s",
  SHUTDOWN_TIMEOUT: "8s",
  MAX_BUFFERED_POINTS: String(MAX_BUFFERED_POINTS),
};

/** A job that has not got on in this time is stuck. */
const PATIENCE_MS = 90_000;

export interface LaneOptions {
  readonly kafka: KafkaAddress;
  readonly database: Database;
  readonly seed: number;
  /** Two replicas or three; or else one, behind an advertised proxy or on the file store. */
  readonly shape: keyof typeof REPLICAS;
  /** How many it begins with; 1 unless given. */
  readonly shards?: number;
  /** In place of the short waits. */
  readonly settings?: Env;
  /** The plain one unless given. */
  readonly workload?: Workload;
  /** For each process of Weir. */
  readonly nodeArgs?: readonly string[];
}

/** One job under live traffic, with a proxy on each of its connections. Lanes share only the servers. */
export class Lane {
  /** The job's group. */
  readonly name = uniqueName("lane");
  readonly random: Random;
  readonly workload: Workload;
  readonly replicas: Replica[] = [];
  /** The windows that end in these spans may have closed without waiting for one partition, or for any. */
  readonly idleSpans: { readonly afterMs: number; readonly untilMs: number; readonly partition?: number }[] = [];
  /** The SHARDS of each replica that starts from now on. */
  shards: number;
  /** The shard that a fault strikes at. */
  target = 0;
  traffic!: Traffic;
  disk: Disk | undefined;
  /**
   * Writes pass their replica's own proxy, `near`, the recorder and then `far`. So what `far` keeps from InfluxDB still
   * counts as sent.
   */
  influx!: { readonly near: TcpProxy & { readonly url: string }; readonly recorder: Recorder; readonly far: TcpProxy };
  readonly #everyReplica: Replica[] = [];
  #env: Env = {};

  constructor(readonly options: LaneOptions) {
    this.random = new Random(options.seed);
    this.shards = options.shards ?? 1;
    this.workload = options.workload ?? PLAIN_WORKLOAD;
  }

  /** The settings of a command that reaches Kafka past every tap. */
  get env(): Env {
    return { ...this.#env, SHARDS: String(this.shards) };
  }

  get allShards(): number[] {
    return Array.from({ length: this.shards }, (_, shard) => shard);
  }

  get where(): { brokers: string[] } {
    return { brokers: this.options.kafka.brokers };
  }

  /** Returns once the job is writing. All of it is gone when the test ends. */
  async start(): Promise<this> {
    const { kafka, database, shape, settings = BRISK } = this.options;
    const far = await startUrlProxy(database.server.url);
    const recorder = await startRecorder(far.url);
    const near = await startUrlProxy(recorder.url);
    this.influx = { near, recorder, far };
    while (this.replicas.length < REPLICAS[shape]) await this.addReplica();
    this.disk = shape === "folder" ? await smallDisk() : undefined;
    this.traffic = await Traffic.start(`${this.name}-input`, this.where, this.workload.startSource(this.random.fork()));
    this.#env = {
      ...{ ...database.env, ...this.workload.settings(this.name), ...settings },
      INFLUX_URL: near.url,
      KAFKA_BROKERS: kafka.brokers.join(),
      KAFKA_TOPICS: this.traffic.topic,
      KAFKA_GROUP_ID: this.name,
      CHECKPOINT_DIR: this.disk?.path,
    };
    await this.recover();
    return this;
  }

  /** Makes a place for one more replica, which `recover` starts. */
  async addReplica(): Promise<void> {
    const { kafka, shape } = this.options;
    const tap = await (shape === "advertised"
      ? KafkaTap.advertised(kafka.proxyRoutes)
      : KafkaTap.before(kafka.brokers));
    const replica = new Replica(tap, await startUrlProxy(this.influx.near.url), () => this.env, this.options.nodeArgs);
    this.replicas.push(replica);
    this.#everyReplica.push(replica);
  }

  /** Stops a replica for good. */
  async removeReplica(replica: Replica): Promise<void> {
    await this.stop(replica);
    this.replicas.splice(this.replicas.indexOf(replica), 1);
  }

  /** The input's partitions that a shard reads. */
  partitionsOf(shard: number): number[] {
    const { topic, partitions } = this.traffic;
    const all = Array.from({ length: partitions }, (_, partition) => partition);
    return all.filter((partition) => readerOf({ topic, partition }, this.shards) === shard);
  }

  /** Picks the target among the shards that read, since only their checkpoints have every step. */
  aim(): void {
    const readers = this.allShards.filter((shard) => this.partitionsOf(shard).length > 0);
    this.target = this.shards > 1 ? this.random.pick(readers) : 0;
  }

  /** Like `until`, but it fails as soon as a replica ends unasked. */
  readonly waitFor = <T>(what: string, condition: () => T | Promise<T>, everyMs = 50) => {
    const whileWell = () => {
      const dead = this.replicas.find((replica) => !replica.mayEnd && !replica.process.running)?.process;
      assert(
        !dead,
        `A replica ended by itself (${dead?.process.exitCode ?? dead?.process.signalCode}), before: ${what}`,
      );
      return condition();
    };
    return until<T>(whileWell, { what, everyMs, timeoutMs: PATIENCE_MS });
  };

  /**
   * Gives a condition that holds once the job has begun two more writes. A job that revises its points may be held up
   * at a deletion, and one with a destination at its ping, so there every request counts.
   */
  willWriteTwice(): () => boolean {
    const { recorder, far } = this.influx;
    const { latenessMs, hasDestination } = this.workload;
    const count = () => (latenessMs > 0 || hasDestination ? far.connections : recorder.writes.length);
    const before = count();
    return () => count() >= before + 2;
  }

  /** Awaits something that a stuck job would never bring about. */
  async within<T>(what: string, coming: Promise<T>): Promise<T> {
    const hasCome = coming.then(() => true);
    await this.waitFor(what, () => Promise.race([hasCome, sleep(100, false)]), 0);
    return coming;
  }

  /** Keeps back the first request or reply that matches, at whichever of these replicas it comes. */
  holdFirst(replicas: readonly Replica[], side: Side, match: Match): Promise<{ owner: Replica; held: Held }> {
    let isSprung = false;
    const first: Match = (exchange, frame) => !isSprung && (isSprung = match(exchange, frame));
    return Promise.race(replicas.map(async (owner) => ({ owner, held: await owner.tap.hold(side, first) })));
  }

  /** The replica that committed last as this shard, unless its process has ended since. */
  holderOf(shard: number): Replica | undefined {
    const atMs = ({ commits }: Replica) => commits.get(shard)?.atMs ?? 0;
    const [last] = this.#everyReplica.toSorted((a, b) => atMs(b) - atMs(a));
    return last!.commits.get(shard)?.by.running ? last : undefined;
  }

  /** The replica that took the job over last; with shards, the one that has the target. */
  owner(): Promise<Replica> {
    if (this.shards > 1) return this.waitFor(`a holder of shard ${this.target}`, () => this.holderOf(this.target)!);
    const since = (replica: Replica) => replica.ownsSinceMs ?? 0;
    return this.waitFor("an owner", () => this.replicas.filter(since).sort((a, b) => since(b) - since(a))[0]!);
  }

  /** Starts the replicas that have ended. */
  revive(settings: Env = {}): void {
    for (const replica of this.replicas) if (!replica.history.at(-1)?.running) replica.start(settings);
  }

  /**
   * Revives the replicas, and waits until InfluxDB has taken a point of events that are yet to come. With shards it
   * takes one of every series, so that each merger has got on.
   */
  async recover(settings: Env = {}): Promise<void> {
    this.revive(settings);
    await this.waitFor("every replica in the group", () => this.replicas.every((replica) => replica.hasJoined));
    if (this.shards > 1) await this.waitFor("an even spread of the shards", () => this.#isEven());
    const { writes } = this.influx.recorder;
    const [from, nowMs] = [writes.length, this.traffic.nowMs()];
    await this.waitFor("progress", () => {
      const taken = writes.slice(from).flatMap(({ status, lines }) => (status === 204 ? lines : []));
      const fresh = taken.filter((line) => this.workload.showsProgress(line) && stampOf(line) >= nowMs);
      const series = new Set(fresh.map((line) => line.split(" ")[0]));
      return series.size >= (this.shards > 1 ? KEYS : 1);
    });
  }

  #isEven(): boolean {
    const holders = this.allShards.map((shard) => this.holderOf(shard));
    const counts = this.replicas.map((replica) => holders.filter((holder) => holder === replica).length);
    return !holders.includes(undefined) && Math.max(...counts) - Math.min(...counts) <= 1;
  }

  /** SIGTERM must end a replica with 0, whatever else is wrong. */
  async stop(replica: Replica): Promise<void> {
    const { code, signal } = await this.within("the exit after SIGTERM", replica.end("SIGTERM"));
    assert.equal(code, 0, `SIGTERM ended a replica with ${code ?? signal}.`);
  }

  /** Stops the owner last, so that nobody takes over. Replicas that share shards are stopped at once. */
  async stopAll(): Promise<void> {
    if (this.shards > 1) return void (await Promise.all(this.replicas.map((replica) => this.stop(replica))));
    const owner = await this.owner();
    for (const replica of this.replicas) if (replica !== owner) await this.stop(replica);
    await this.stop(owner);
  }

  /** What `weir status --json` prints. */
  async status(): Promise<any> {
    const { code, stdout, stderr } = await weir(["status", "--json"], this.env, { nodeArgs: this.options.nodeArgs });
    assert.equal(code, 0, `weir status failed: ${stderr}`);
    return JSON.parse(stdout);
  }

  admin<T>(use: (admin: Admin) => Promise<T>): Promise<T> {
    return withAdmin(use, this.where);
  }

  /** The end of each process's log. */
  logs(lines = Infinity): string {
    const texts = this.#everyReplica.flatMap(({ history }, place) =>
      history.map(
        ({ stderr }, life) => `replica ${place}, life ${life}:\n${stderr.split("\n").slice(-lines).join("\n")}`,
      ),
    );
    return texts.join("\n");
  }
}

/** The time of a point in line protocol, in milliseconds. A query with no window writes nanoseconds. */
export function stampOf(line: string): number {
  const digits = line.slice(line.lastIndexOf(" ") + 1);
  return Number(digits.length >= 15 ? digits.slice(0, -6) : digits);
}

/** The ids of the replicas in a job's election. One that drops out and comes back has a new id. */
export async function membersOf(admin: Admin, job: string): Promise<string[]> {
  const { groups } = await admin.describeGroups([`${job}-owners`]);
  return groups[0]!.members.map(({ memberId }) => memberId).sort();
}
