import { systemClock } from "../../base/clock.js";
import { loggable } from "../../base/errors.js";
import { latest } from "../../config/rotation.js";
import { Alerts } from "../../connectors/alerts/alerts.js";
import { connectWorld } from "../../connectors/wiring/wiring.js";
import type { Asker, WaitingAsker } from "../../operations/control/ask.js";
import type { JobEvent } from "../../runtime/status/events.js";
import { Replica } from "../../runtime/task/replica.js";
import { alertOn, TrimAlert } from "./alerting.js";
import type { BackgroundService, ServiceContext, ServiceOptions } from "./background-services.js";
import { EventLogger } from "./event-logger.js";
import { FindingWatch } from "./finding-watch.js";
import { SharedProblems } from "./shared-problems.js";

const STATUS_TICK_MS = 1000;
const LAST_ALERTS_MS = 3000;

/** A replica on the real adapters, with what surrounds it: the log, the alerts and its background services. */
export class Service implements ServiceContext {
  readonly world: ServiceContext["world"];
  readonly replica: Replica;
  readonly options: ServiceOptions;
  readonly alerts: Alerts;
  readonly #listeners = new Set<(event: JobEvent) => void>();
  readonly #problems: SharedProblems;
  readonly #trims: TrimAlert;
  readonly #eventLogger: EventLogger;

  static async open(given: ServiceOptions): Promise<Service> {
    // A file is one partition, and never touches the state of the Kafka job that the settings may describe.
    const options = given.input === undefined ? given : { ...given, settings: { ...given.settings, shards: 1 } };
    const opened: { service?: Service } = {};
    const report = (event: JobEvent): void => opened.service && opened.service.#problems.hear(event);
    const onTrim = (topic: string, refusal?: string): void =>
      opened.service && opened.service.#trims.hear(topic, refusal);
    const world = await connectWorld({ ...options, report, onTrim });
    return (opened.service = new Service(options, world));
  }

  private constructor(options: ServiceOptions, world: Service["world"]) {
    const { settings, input, mode, log } = options;
    this.options = options;
    this.world = world;
    this.replica = new Replica(world, settings, mode);
    this.#problems = new SharedProblems(
      (event) => this.#listeners.forEach((hear) => hear(event)),
      (about) => this.alerts.resolve(about, "The problem is left to the replica that has the shard now"),
    );
    this.#eventLogger = new EventLogger(
      log,
      systemClock,
      input === undefined ? String(settings.dlqTopic) : settings.dlqFile,
    );
    const channels = {
      job: input ?? String(settings.kafkaGroupId),
      get webhookUrl() {
        return latest(settings, "alertWebhookUrl");
      },
      snsTopic: settings.alertSnsTopic,
    };
    this.alerts = new Alerts(channels, systemClock, log);
    this.#trims = new TrimAlert(this.alerts);
    this.listen(({ kind }) => kind === "standby" && this.#trims.forget());
    this.listen((event) => this.#eventLogger.hear(event));
    this.listen((event) => alertOn(event, this.alerts));
  }

  listen(listener: (event: JobEvent) => void): void {
    this.#listeners.add(listener);
  }

  /** Runs the replica to its end, and leaves nothing open. */
  async run(): Promise<void> {
    const findings = new FindingWatch(this.alerts, this.options.log);
    const ticker = setInterval(() => {
      const status = this.replica.status();
      this.#problems.tick(status);
      this.#eventLogger.tick(status);
      if (this.options.mode === "follow") findings.tick(status, systemClock.now());
    }, STATUS_TICK_MS);
    try {
      await withBackgroundServices(this, () => this.replica.run());
    } catch (error) {
      // One that is turned away leaves the job's owner running.
      const outcome = this.replica.status().joined ? "The job has stopped" : "A replica could not start";
      const what = `${outcome}: ${loggable(error).message}`;
      this.alerts.tell({ what, remedy: "Mend the cause and start it again. Its last checkpoint is safe." });
      throw error;
    } finally {
      clearInterval(ticker);
      this.#eventLogger.flush();
      await Promise.all([this.world.close(), this.alerts.close(LAST_ALERTS_MS)]);
    }
  }
}

/** Lets a command own a stopped job until it is done. */
export function withStandIn(asker: Asker): WaitingAsker {
  return { ...asker, openStandIn: (settings) => Service.open({ settings, mode: "maintain", log: asker.log }) };
}

/** Runs `work` with the background services that the settings ask for. Their code is loaded only then. */
async function withBackgroundServices(service: Service, work: () => Promise<void>): Promise<void> {
  const { settings, mode } = service.options;
  const backgroundServices: BackgroundService[] = [];
  let clean = false;
  try {
    if (mode !== "maintain") backgroundServices.push((await import("./server-check.js")).startServerCheck(service));
    if (settings.dlqArchiveUrl !== undefined) {
      backgroundServices.push(await (await import("./archiver.js")).startArchiver(service));
    }
    if (settings.savepointUrl !== undefined && mode !== "maintain") {
      backgroundServices.push(await (await import("./automatic-savepoints.js")).startSavepoints(service));
    }
    if (settings.auditCron !== undefined && mode !== "maintain") {
      backgroundServices.push(await (await import("./scheduled-audits.js")).startAudits(service));
    }
    await work();
    clean = !service.replica.wasAborted;
  } finally {
    await Promise.all(backgroundServices.map((background) => background.close(clean)));
  }
}
