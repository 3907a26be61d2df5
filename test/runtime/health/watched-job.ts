// A real replica in the simulator, with its verdict as the page, the metrics, the alerts and `weir status` have it.
import { expect } from "vitest";
import { scrape } from "../../../src/app/admin/monitor/metrics.js";
import { Monitor } from "../../../src/app/admin/monitor/monitor.js";
import { FindingWatch } from "../../../src/app/service/finding-watch.js";
import { readSettings } from "../../../src/config/load.js";
import { verdictFrom } from "../../../src/operations/control/inspect.js";
import { peekHeader } from "../../../src/runtime/shard/whole.js";
import { parseMetrics } from "../../app/admin/admin.js";
import { calm } from "../../simulator/calm.js";
import { Cluster, type Running } from "../../simulator/cluster.js";
import { START_MS } from "../../simulator/plan.js";
import { Log, Topic } from "../../simulator/topic.js";

type Env = Record<string, string | undefined>;

/** The events that arrive in one second. `t` is that second unless they say otherwise, and `on` their partition. */
export type Feed = (second: number, nowMs: number) => object | object[] | false;

export interface Scene {
  readonly env?: Env;
  readonly feed: Feed;
  readonly seconds?: readonly [from: number, to: number];
  readonly partitions?: number;
  /** The look-up service's answer, where the settings have one. */
  readonly answer?: (url: string, second: number) => object | null;
}

const BASE = {
  ...{ KAFKA_BROKERS: "127.0.0.1:9092", KAFKA_TOPICS: "in", KAFKA_GROUP_ID: "job", KAFKA_START_FROM: "earliest" },
  TIME_FIELD: "t",
};

function topicOf({ feed, seconds: [from, to] = [0, 350], partitions = 1 }: Scene) {
  const topic = new Topic("in");
  topic.batchRecords = 400;
  topic.logs.push(...Array.from({ length: partitions }, () => new Log()));
  for (let second = from; second < to; second++) {
    const atMs = START_MS + 1000 * second;
    for (const { on = 0, key, ...event } of [feed(second, atMs) || []].flat() as any[]) {
      const value = Buffer.from(event.raw ?? JSON.stringify({ t: atMs, ...event }));
      topic.append({ key: key ? Buffer.from(JSON.stringify(key)) : null, value, headers: [] }, atMs, on);
    }
  }
  return topic;
}

export class WatchedJob {
  readonly cluster: Cluster;
  readonly topic: Topic;
  /** It does not exist until it is given a log. */
  readonly other = new Topic("other");
  /** The alerts that stand, by their keys, and every line of the log. */
  readonly alerts = new Map<string, { what: string; remedy: string }>();
  readonly log: string[] = [];
  /** Each headline that it has had with the health `problem`. */
  readonly alarms: string[] = [];
  #env: Env;
  #now!: { running: Running; monitor: Monitor; findings: FindingWatch; settings: any };

  constructor(scene: Scene) {
    this.topic = topicOf(scene);
    this.#env = { ...BASE, ...(scene.env?.QUERIES ? {} : { WINDOW_SIZE: "10s" }), WINDOW_GRACE: "5s", ...scene.env };
    const cluster = (this.cluster = new Cluster(
      calm,
      [this.topic, this.other].map((topic) => ({ topic, events: [], habits: [] })),
    ));
    const { answer } = scene;
    const inputOf = cluster.inputOf.bind(cluster);
    if (answer === undefined) return;
    cluster.inputOf = (host) => {
      const url = (user: unknown) => this.#env.ENRICH_URL!.replace("{u}", String(user));
      const call = (request: string, signal: AbortSignal) =>
        host.wait<any>(signal, (give) => give(5, { kind: "found", value: answer(request, this.second) }));
      const request = ([user]: readonly unknown[]) => ({ key: url(user), request: url(user) });
      return { ...inputOf(host), lookup: { paths: [["u"]], request, service: { call } } };
    };
  }

  get second() {
    return (this.cluster.scheduler.nowMs - START_MS) / 1000;
  }

  get report() {
    return this.#now.monitor.report(false);
  }

  start() {
    const { settings } = readSettings({ env: this.#env }, { kafka: "topics", definition: true });
    const running = this.cluster.launch("follow", settings);
    const status = () => running.replica.status();
    const say = (_: object, line: string) => void this.log.push(line);
    const alerts = {
      raise: (key: string, alert: any) => void this.alerts.set(key, alert),
      resolve: (key: string) => void this.alerts.delete(key),
    };
    this.alerts.clear();
    const findings = new FindingWatch(alerts, { debug: say, info: say, warn: say, error: say });
    this.#now = { running, settings, findings, monitor: new Monitor("job", status, running.host.clock, () => false) };
  }

  async restart(changes: Env = {}, downSeconds = 0) {
    this.cluster.stop(this.#now.running);
    await this.cluster.until("it has stopped", () => this.cluster.running.size === 0);
    await this.cluster.scheduler.sleep(1000 * downSeconds);
    this.#env = { ...this.#env, ...changes };
    this.start();
  }

  /** Restarts with each `NAME=value` that the first finding's remedy has. */
  async followAdvice(changes: Env = {}) {
    const advised = [...this.report.findings[0]!.remedy.matchAll(/\b([A-Z_]+)=(\w+)/g)].map((it) => it.slice(1));
    await this.restart({ ...Object.fromEntries(advised), ...changes });
  }

  async runTo(second: number) {
    while (this.second < second) {
      await this.cluster.scheduler.sleep(1000);
      if (this.cluster.violations[0]) throw new Error(this.cluster.violations[0]);
      this.#now.findings.tick(this.#now.running.replica.status(), this.cluster.scheduler.nowMs);
      const { health, headline } = this.report;
      if (health === "problem") this.alarms.push(`${this.second}: ${headline}`);
    }
  }

  /** Runs to that second, and sees that the page, the metrics and `weir status` then have just these causes. */
  async expectAt(second: number, ...causes: string[]) {
    await this.runTo(second);
    const { report } = this;
    const health = causes.length > 0 ? "problem" : "ok";
    const brief = (it: Pick<typeof report, "health" | "findings">) => [
      it.health,
      it.findings.map(({ cause }) => cause),
    ];
    expect(brief(report), `the page at ${second} s: ${report.headline}`).toEqual([health, causes]);

    const metrics = parseMetrics((await scrape(report, this.#now.monitor.totals(), this.#now.settings)).body);
    const raised = Object.keys(metrics).filter((name) => /^weir_(problem|health){/.test(name) && metrics[name] === 1);
    const series = [`weir_health{health="${health}"}`, ...causes.map((cause) => `weir_problem{cause="${cause}"}`)];
    expect(new Set(raised)).toEqual(new Set(series));

    const { status, ...checkpoint } = (await peekHeader(this.cluster.operator, new AbortController().signal))!;
    const partitions = status!.partitions.map((it) => ({ ...it, lag: it.state === "missing" ? null : 0 }));
    const facts = { ...status!, partitions, job: "job", replicas: 1, lag: 0, checkpoint };
    expect(brief(verdictFrom(facts, this.cluster.scheduler.nowMs)), `weir status at ${second} s`).toEqual([
      health,
      causes,
    ]);
    return { ...report, ...report.findings[0]!, metrics };
  }
}

export function watch(scene: Scene, story: (job: WatchedJob) => Promise<void>): Promise<void> {
  const job = new WatchedJob(scene);
  return job.cluster.scheduler.run(() => {
    job.start();
    return story(job);
  });
}

export const times = <T>(count: number, make: (at: number) => T): T[] =>
  Array.from({ length: count }, (_, at) => make(at));
