import { HaltError } from "../../src/base/errors.js";
import { readSettings } from "../../src/config/load.js";
import type { Settings } from "../../src/config/settings.js";
import { jsonDecoder } from "../../src/formats/json/decoder.js";
import { MemoryBudget, usedOf } from "../../src/runtime/memory/budget.js";
import type { JobEvent } from "../../src/runtime/status/events.js";
import { Replica } from "../../src/runtime/task/replica.js";
import type { Mode } from "../../src/runtime/source/partition-discovery.js";
import type { World } from "../../src/runtime/ports/world.js";
import type { Stores } from "../../src/runtime/shard/whole.js";
import { type List, Random, settingsOf, sqlSettingsOf } from "../checker/index.js";
import { duplicateSettingsOf } from "../checker/duplicates.js";
import { Deploys } from "./deploys.js";
import type { DroppedEvents } from "./duplicates.js";
import { Group, SESSION_MS } from "./group.js";
import { type Fate, Host, type Surroundings } from "./host.js";
import { Influx } from "./influx.js";
import { Kafka } from "./kafka.js";
import { hasShards, type Plan, rebuiltJob, START_MS } from "./plan.js";
import type { Recomputed } from "./recomputes.js";
import { Scheduler } from "./scheduler.js";
import { LookupService } from "./services.js";
import type { Traffic } from "./traffic.js";
import { rowSettingsOf } from "./pass-through.js";

export interface Running {
  readonly host: Host;
  readonly replica: Replica;
}

/** The real replicas in their simulated surroundings. It has no faults of its own: set the hooks to give it some. */
export class Cluster implements Surroundings {
  readonly plan: Plan;
  /** One for each topic. */
  readonly input: readonly Traffic[];
  readonly random: Random;
  readonly scheduler = new Scheduler(START_MS);
  readonly group = new Group();
  readonly kafka: Kafka;
  readonly influx = new Influx(this);
  readonly lookups = new LookupService(this);
  readonly running = new Map<Host, Running>();
  readonly savepoints = new Map<string, Buffer>();
  /** What someone sees who looks at the job's state from outside, and meets no faults. */
  readonly operator: Stores;
  readonly outside: Host;
  readonly deploys = new Deploys();
  /** Those of the last deploy. */
  settings: Settings;
  /** What the second definition of a rebuild changes. */
  readonly rebuilt: Partial<Settings>;
  /** The settings that replicas start with, where they differ from the plan's. */
  deployed: Partial<Settings> = {};
  /** While this is set, the storm starts no replica. */
  isHeld = false;
  /** The `MAX_MEMORY` that replicas start with, and what each said that stopped for want of more. */
  maxMemory: number;
  readonly memoryStops: string[] = [];
  /** Set once a run with `DEDUPLICATE_BY` is over. */
  dropped: DroppedEvents | undefined;
  /** Those that ran to their end once the storm was over. */
  readonly recomputes: Recomputed[] = [];
  /** What went wrong on the way. */
  readonly violations: string[] = [];
  atAwait: (host: Host, what: string) => void = () => undefined;
  fateOf: (host: Host, what: string) => Fate = () => "served";
  onReport: (event: JobEvent, from: Running) => void = () => undefined;
  onExit: () => void = () => undefined;
  readonly #log: ((line: string) => void) | undefined;
  readonly #env: Record<string, string | undefined>;
  readonly #stopping = new Set<Host>();
  readonly #launched: Replica[] = [];

  constructor(plan: Plan, input: Traffic | readonly Traffic[], log?: (line: string) => void) {
    this.plan = plan;
    this.maxMemory = plan.memory.limit;
    this.input = [input].flat();
    this.random = new Random(plan.seed).fork().fork();
    this.kafka = new Kafka(
      this.input.map(({ topic }) => topic),
      this.random,
      plan.transactional,
    );
    this.kafka.onCommit = (host, task, checkpoint) => task === 0 && this.deploys.committed(host, checkpoint);
    this.#log = log;
    const { scheduler, random } = this;
    const outside = new Host("operator", { scheduler, random, atAwait() {}, fateOf: () => "served", trace() {} });
    this.outside = outside;
    this.operator = { ...this.kafka.portsOf(outside), clock: outside.clock };
    const { start } = plan;
    this.#env = {
      ...plan.settings,
      ...(plan.deduplicate && duplicateSettingsOf(plan.deduplicate)),
      KAFKA_BROKERS: "127.0.0.1:9092",
      KAFKA_TOPICS: this.input.map(({ topic }) => topic.name).join(),
      KAFKA_GROUP_ID: "job",
      KAFKA_START_FROM:
        typeof start === "number" ? new Date(start).toISOString() : start.replace("expired", "earliest"),
      ENRICH_URL: plan.job.planOf && "http://127.0.0.1/{u}",
      ENRICH_CACHE_TTL: plan.job.planOf && "5s",
      IDLE_TIMEOUT: plan.idleMs === Infinity ? "off" : `${plan.idleMs}ms`,
      MAX_SKEW: `${plan.maxSkewMs}ms`,
      MAX_BUFFERED_POINTS: String(plan.maxBuffered),
      SHARDS: String(plan.shards),
      CHECKPOINT_ENABLED: String(plan.checkpoints !== "off"),
      ON_JOB_CHANGE: plan.rebuilds || plan.lists.length > 1 ? "rebuild" : "fail",
    };
    this.settings = this.#read(plan.rows ? rowSettingsOf(plan, plan.rows) : settingsOf(plan.job));
    const { measurement, groupBy, aggregates } = plan.rebuilds
      ? this.#read(settingsOf(rebuiltJob(plan)))
      : this.settings;
    this.rebuilt = { measurement, groupBy, aggregates };
    if (plan.lists[0]) this.deploy(plan.lists[0]);
    else this.deploys.lists.push([plan.job]);
  }

  /** The replicas that start from now on have these queries. The plan's own job alone goes by the short settings. */
  deploy(
    list: List,
    isSql = list.length > 1 || list[0] !== this.plan.job || (list[0].unnest ?? list[0].offsetMs) !== undefined,
  ): void {
    const env = isSql ? sqlSettingsOf(list) : settingsOf(this.plan.job);
    this.trace(() => `operator deploys ${env.QUERIES ?? "the short settings"}`);
    this.settings = this.#read(env);
    this.deploys.timesMs[this.deploys.lists.push(list) - 1] = this.scheduler.nowMs;
  }

  /** The ports through which a host reads. */
  inputOf(host: Host) {
    const { planOf } = this.plan.job;
    const openDecoder: World["openDecoder"] = async (paths) => jsonDecoder(paths);
    return {
      ...this.kafka.portsOf(host),
      clock: host.clock,
      lookup: planOf && this.lookups.planOf(host, planOf),
      openDecoder,
    };
  }

  get owners(): Running[] {
    return this.group.owners.flatMap((host) => this.running.get(host) ?? []);
  }

  /** Whether nobody has fenced it. */
  isOwner(host: Host): boolean {
    return hasShards(this.plan) ? !this.kafka.isZombie(host) : host === this.kafka.fencer;
  }

  trace(text: () => string): void {
    this.#log?.(`${((this.scheduler.nowMs - START_MS) / 1000).toFixed(3).padStart(8)} ${text()}`);
  }

  launch(mode: Mode = "follow", changes: Partial<Settings> = {}): Running {
    const host = new Host(`r${this.#launched.length + 1}`, this);
    const settings = { ...this.settings, ...this.deployed, ...changes };
    this.deploys.launched(host);
    const memory = new MemoryBudget(this.maxMemory, { queuedBytesMax: this.plan.memory.queued, shortage() {} });
    const replica = new Replica(
      {
        memory,
        ...this.inputOf(host),
        election: this.group.electionOf(host, settings.shards),
        savepoints: {
          get: (name, signal) => host.request("get savepoint", signal, () => this.savepoints.get(name)),
          keep: async (bytes, occasion, signal) => {
            await host.request("keep savepoint", signal, () => undefined);
            this.deploys.kept(host, bytes, occasion);
            return occasion;
          },
        },
        ...this.influx.portsOf(host, {
          lastCheckpoints: () => this.kafka.lastCheckpoints,
          isOwner: () => this.isOwner(host),
        }),
        report: (event) => {
          this.trace(() => `${host.name} ${describe(event)}`);
          this.onReport(event, running);
        },
      },
      settings,
      mode,
    );
    const running = { host, replica };
    this.#launched.push(replica);
    this.running.set(host, running);
    this.trace(() => `${host.name} starts: ${mode} ${JSON.stringify({ ...this.deployed, ...changes })}`);
    host.clock.after(0, () => {
      void Promise.allSettled([replica.run()]).then(([outcome]) => {
        const fault = outcome.status === "rejected" ? outcome.reason : undefined;
        const lacksMemory = fault instanceof HaltError && fault.message.includes("have passed MAX_MEMORY");
        if (fault && !lacksMemory) this.violations.push(`${host.name} crashed: ${fault.stack}`);
        if (usedOf(memory.usage) !== 0)
          this.violations.push(`${host.name} still holds ${JSON.stringify(memory.usage)}`);
        if (lacksMemory) {
          this.memoryStops.push(fault.message);
          this.maxMemory = Math.max(this.maxMemory, 2 * memory.limitBytes);
          // One that was being stopped anyway is not started again.
          if (!this.#stopping.has(host)) this.launch(mode, changes);
        }
        this.#exit(host, lacksMemory ? `exits: ${fault.message}` : "exits", !lacksMemory || this.#stopping.has(host));
      });
    });
    return running;
  }

  kill(host: Host): void {
    this.scheduler.after(SESSION_MS, () => this.group.evict(host));
    this.#exit(host, "is killed");
  }

  pause(host: Host, forMs: number): void {
    this.trace(() => `${host.name} is paused for ${forMs} ms`);
    host.frozenUntilMs = Math.max(host.frozenUntilMs, this.scheduler.nowMs + forMs);
    if (forMs > SESSION_MS) this.scheduler.after(SESSION_MS, () => this.group.evict(host));
  }

  stop({ host, replica }: Running): void {
    this.trace(() => `${host.name} is asked to stop`);
    this.#stopping.add(host);
    host.clock.after(0, () => replica.stop());
  }

  /** For when the run has been judged. Node.js keeps a killed replica in memory for as long as that listens to a signal. */
  release(): void {
    for (const replica of this.#launched) replica.abort();
  }

  /** Waits for the condition, and throws once the limit has passed. */
  async until(what: string, condition: () => boolean | Promise<boolean>, limitMs = 600_000): Promise<void> {
    const deadlineMs = this.scheduler.nowMs + limitMs;
    while (this.violations.length === 0 && !(await condition())) {
      if (this.scheduler.nowMs > deadlineMs) {
        const statuses = this.owners.map(({ replica }) => ({ ...replica.status(), tasks: undefined }));
        throw new Error(`stuck: waited ${limitMs} ms until ${what}. ${JSON.stringify(statuses)}`);
      }
      await this.scheduler.sleep(1500);
    }
  }

  #read(job: Record<string, string>): Settings {
    return readSettings({ env: { ...job, ...this.#env } }, { kafka: "topics", definition: true }).settings;
  }

  #exit(host: Host, how: string, needsSuccessor = true): void {
    if (!this.running.delete(host)) return;
    this.trace(() => `${host.name} ${how}`);
    host.frozenUntilMs = Infinity;
    host.exitedAtMs = this.scheduler.nowMs;
    if (needsSuccessor) this.onExit();
  }
}

function describe(event: JobEvent): string {
  if (event.kind === "deadLetters")
    return `dead letters ${event.letters.map((it) => `${it.id} ${it.reason}${it.queries ? ` of ${it.queries.join("+")}` : ""}`).join(", ")}`;
  return event.kind === "written" ? `written ${event.lines.length}` : JSON.stringify(event);
}
