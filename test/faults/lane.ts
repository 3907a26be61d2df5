import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import type { Admin } from "kafkajs";
import { Random, settingsOf } from "../checker/index.js";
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
import { KafkaTap } from "./kafka-tap.js";
import { Replica } from "./replica.js";
import { eventTimeMs, JOB, Traffic } from "./traffic.js";

export const MAX_BUFFERED_POINTS = 120;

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
  /** `pair` is an owner and a standby. The others are one replica: behind an advertised proxy, or on the file store. */
  readonly shape: "pair" | "advertised" | "folder";
  /** In place of the short waits. */
  readonly settings?: Env;
}

/** One job under live traffic, with a proxy on each of its connections. Lanes share only the servers. */
export class Lane {
  /** The job's group, and its measurement. */
  readonly name = uniqueName("lane");
  readonly random: Random;
  readonly replicas: Replica[] = [];
  traffic!: Traffic;
  disk: Disk | undefined;
  /** Writes pass `near`, then the recorder, then `far`. So what `far` keeps from InfluxDB still counts as sent. */
  influx!: { readonly near: TcpProxy; readonly recorder: Recorder; readonly far: TcpProxy };
  #env: Env = {};

  constructor(readonly options: LaneOptions) {
    this.random = new Random(options.seed);
  }

  get where(): { brokers: string[] } {
    return { brokers: this.options.kafka.brokers };
  }

  /** Returns once the job is writing. All of it is gone when the test ends. */
  async start(): Promise<this> {
    const { kafka, database, shape, settings = BRISK } = this.options;
    const newTap = () =>
      shape === "advertised" ? KafkaTap.advertised(kafka.proxyRoutes) : KafkaTap.before(kafka.brokers);
    const taps = await Promise.all(Array.from({ length: shape === "pair" ? 2 : 1 }, newTap));
    const far = await startUrlProxy(database.server.url);
    const recorder = await startRecorder(far.url);
    const near = await startUrlProxy(recorder.url);
    this.influx = { near, recorder, far };
    this.disk = shape === "folder" ? await smallDisk() : undefined;
    this.traffic = await Traffic.start(`${this.name}-input`, this.where, this.random.fork());
    this.#env = {
      ...{ ...database.env, ...settingsOf(JOB), ...settings },
      INFLUX_URL: near.url,
      MEASUREMENT: this.name,
      KAFKA_BROKERS: kafka.brokers.join(),
      KAFKA_TOPICS: this.traffic.topic,
      KAFKA_GROUP_ID: this.name,
      CHECKPOINT_DIR: this.disk?.path,
    };
    for (const tap of taps) this.replicas.push(new Replica(tap, this.#env));
    await this.recover();
    return this;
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

  /** Awaits something that a stuck job would never bring about. */
  async within<T>(what: string, coming: Promise<T>): Promise<T> {
    const hasCome = coming.then(() => true);
    await this.waitFor(what, () => Promise.race([hasCome, sleep(100, false)]), 0);
    return coming;
  }

  /** The replica that took the job over last. */
  owner(): Promise<Replica> {
    const since = (replica: Replica) => replica.ownsSinceMs ?? 0;
    return this.waitFor("an owner", () => this.replicas.filter(since).sort((a, b) => since(b) - since(a))[0]!);
  }

  /** Starts the replicas that have ended, and waits until InfluxDB has taken a point of events that are yet to come. */
  async recover(settings: Env = {}): Promise<void> {
    for (const replica of this.replicas) if (!replica.history.at(-1)?.running) replica.start(settings);
    const { writes } = this.influx.recorder;
    const [from, nowMs] = [writes.length, eventTimeMs()];
    const isFresh = (line: string) => Number(line.slice(line.lastIndexOf(" "))) >= nowMs;
    await this.waitFor("progress", () => writes.slice(from).some((it) => it.status === 204 && it.lines.some(isFresh)));
    await this.waitFor("every replica in the group", () => this.replicas.every((replica) => replica.hasJoined));
  }

  /** SIGTERM must end a replica with 0, whatever else is wrong. */
  async stop(replica: Replica): Promise<void> {
    const { code, signal } = await this.within("the exit after SIGTERM", replica.end("SIGTERM"));
    assert.equal(code, 0, `SIGTERM ended a replica with ${code ?? signal}.`);
  }

  /** Stops the owner last, so that nobody takes over. */
  async stopAll(): Promise<void> {
    const owner = await this.owner();
    for (const replica of this.replicas) if (replica !== owner) await this.stop(replica);
    await this.stop(owner);
  }

  /** What `weir status --json` prints. */
  async status(): Promise<any> {
    const { code, stdout, stderr } = await weir(["status", "--json"], this.#env);
    assert.equal(code, 0, `weir status failed: ${stderr}`);
    return JSON.parse(stdout);
  }

  admin<T>(use: (admin: Admin) => Promise<T>): Promise<T> {
    return withAdmin(use, this.where);
  }

  /** The end of each process's log. */
  logs(lines = Infinity): string {
    const texts = this.replicas.flatMap(({ history }, place) =>
      history.map(
        ({ stderr }, life) => `replica ${place}, life ${life}:\n${stderr.split("\n").slice(-lines).join("\n")}`,
      ),
    );
    return texts.join("\n");
  }
}

/** The ids of the replicas in a job's election. One that drops out and comes back has a new id. */
export async function membersOf(admin: Admin, job: string): Promise<string[]> {
  const { groups } = await admin.describeGroups([`${job}-owners`]);
  return groups[0]!.members.map(({ memberId }) => memberId).sort();
}
