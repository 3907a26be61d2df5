import { existsSync, statSync } from "node:fs";
import { backoffMs } from "../../base/backoff.js";
import { Notifier, sleep, systemClock } from "../../base/clock.js";
import { ConfigError, isAbort, isOwnError } from "../../base/errors.js";
import { openStorage } from "../../connectors/storage/open.js";
import { type ObjectStorage, StorageError } from "../../connectors/storage/storage.js";
import { FileBacklog } from "../../operations/archive/file-backlog.js";
import type { Backlog } from "../../operations/archive/objects.js";
import { TopicBacklog } from "../../operations/archive/topic-backlog.js";
import type { JobEvent } from "../../runtime/status/events.js";
import { sentence } from "../../runtime/status/words.js";
import type { BackgroundService, ServiceContext } from "./background-services.js";

/** How long to wait while letters are expected, and while none is: an earlier owner's may show up late. */
const EXPECTING_MS = 250;
const IDLE_MS = 60_000;
/** Nothing tells of the letters that another replica's shards publish. */
const SHARDED_IDLE_MS = 2000;
const RETRY_MS = { first: 1000, longest: 60_000 } as const;
/** At a stop that leaves the rest to the next owner. */
const LAST_WRITES_MS = 3000;

/** Copies dead letters to DLQ_ARCHIVE_URL while this replica has task 0. */
export async function startArchiver(service: ServiceContext): Promise<BackgroundService> {
  const { settings, input } = service.options;
  if (input !== undefined && existsSync(settings.dlqFile) && !statSync(settings.dlqFile).isFile()) {
    const message = `${settings.dlqFile} is no regular file, so DLQ_ARCHIVE_URL cannot be filled from it; name a file`;
    throw new ConfigError([{ setting: "DLQ_FILE", message }]);
  }
  try {
    return new Archiver(service, await openStorage(settings.dlqArchiveUrl as string));
  } catch (error) {
    if (!(error instanceof StorageError)) throw error;
    throw new ConfigError([{ setting: "DLQ_ARCHIVE_URL", message: error.message }]);
  }
}

class Archiver implements BackgroundService {
  readonly #service: ServiceContext;
  readonly #storage: ObjectStorage;
  readonly #notifier = new Notifier(systemClock);
  readonly #closing = new AbortController();
  readonly #running: Promise<void>;
  /** There is one while this replica has task 0. */
  #backlog: Backlog | undefined;
  #failures = 0;

  constructor(service: ServiceContext, storage: ObjectStorage) {
    this.#service = service;
    this.#storage = storage;
    service.listen((event) => this.#hear(event));
    this.#running = this.#run(this.#closing.signal);
  }

  async close(clean: boolean): Promise<void> {
    this.#closing.abort();
    await this.#running;
    const { mode, input, settings } = this.#service.options;
    // Other replicas may have published some until now.
    if (settings.shards > 1) this.#backlog?.hear(0);
    if (this.#backlog !== undefined)
      await this.#finish(this.#backlog, clean && (mode !== "follow" || input !== undefined));
    await this.#storage.close();
  }

  #hear(event: JobEvent): void {
    const isOfFirst = (event.shard ?? 0) === 0;
    if (event.kind === "started" || event.kind === "deadLetters") {
      if (isOfFirst) this.#backlog ??= this.#newBacklog();
      if (event.kind === "deadLetters") this.#backlog?.hear(event.letters.length);
      this.#notifier.notify();
    } else if (event.kind === "standby") {
      this.#backlog = undefined;
    } else if (event.kind === "handedOver" && isOfFirst) {
      [this.#backlog, this.#failures] = [undefined, 0];
      this.#service.alerts.resolve("archive", "The archive is left to the replica that has shard 0 now");
    }
  }

  #newBacklog(): Backlog {
    const { world, options, alerts } = this.#service;
    const lost = (what: string): void => {
      const remedy = "Keep the archive within reach, or keep dead letters for longer where they first go.";
      options.log.warn({}, `${what} ${remedy}`);
      alerts.tell({ what, remedy });
    };
    if (world.journal === undefined) return new FileBacklog(options.settings.dlqFile, this.#storage, lost);
    return new TopicBacklog(world.journal, this.#storage, String(options.settings.kafkaGroupId), lost);
  }

  async #run(signal: AbortSignal): Promise<void> {
    const idleMs = this.#service.options.settings.shards > 1 ? SHARDED_IDLE_MS : IDLE_MS;
    try {
      for (;;) {
        await this.#notifier.wait(this.#backlog?.isCaughtUp === false ? EXPECTING_MS : idleMs, signal);
        while (this.#backlog !== undefined && !(await this.#store(this.#backlog, () => undefined, signal))) {
          await sleep(systemClock, backoffMs(this.#failures, RETRY_MS.first, RETRY_MS.longest, systemClock), signal);
        }
      }
    } catch (error) {
      if (!isAbort(error, signal)) throw error;
    }
  }

  /** Where no owner will follow (`isLast`), it goes on for as long as the archive takes objects. */
  async #finish(backlog: Backlog, isLast: boolean): Promise<void> {
    const { settings, log } = this.#service.options;
    const deadline = new AbortController();
    const timer = setTimeout(() => deadline.abort(), isLast ? settings.shutdownTimeoutMs : LAST_WRITES_MS);
    const progressed = (): void => void (isLast && timer.refresh());
    try {
      while (await this.#store(backlog, progressed, deadline.signal)) {
        if (backlog.isCaughtUp) return;
        await sleep(systemClock, EXPECTING_MS, deadline.signal);
      }
    } catch (error) {
      if (!isAbort(error, deadline.signal)) throw error;
      if (isLast) this.#failed("It does not answer");
    } finally {
      clearTimeout(timer);
    }
    log.warn({}, `The archive may lack the last dead letters. ${this.#whereTheyWait()}`);
  }

  /** Says whether it went well. */
  async #store(backlog: Backlog, progressed: () => void, signal: AbortSignal): Promise<boolean> {
    try {
      await backlog.store(progressed, signal);
    } catch (error) {
      if (!(error instanceof StorageError) && !isOwnError(error)) throw error;
      if (backlog === this.#backlog) this.#failed(error.message);
      return false;
    }
    if (this.#failures > 0) {
      this.#service.options.log.info({}, "The archive of dead letters has caught up.");
      this.#service.alerts.resolve("archive", "The archive of dead letters has caught up");
    }
    this.#failures = 0;
    return true;
  }

  #failed(cause: string): void {
    const what = `Dead letters cannot be archived. ${sentence(cause)}`;
    const remedy = `Check DLQ_ARCHIVE_URL. ${this.#whereTheyWait()}`;
    if (this.#failures++ === 0) this.#service.options.log.warn({}, `${what} ${remedy}`);
    this.#service.alerts.raise("archive", { what, remedy });
  }

  #whereTheyWait(): string {
    const { settings, input } = this.#service.options;
    if (input !== undefined) return `They are all in ${settings.dlqFile}.`;
    return `They are safe in ${settings.dlqTopic}, from which the job's owner catches up.`;
  }
}
