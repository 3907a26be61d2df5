import { loggable } from "../../base/errors.js";
import { definitionsOf } from "../../config/definitions.js";
import { nameOf } from "../../query/plan/definition.js";
import type { Mode } from "../../runtime/source/partition-discovery.js";
import type { Service } from "../service/service.js";
import type { Job, JobOptions } from "./job.js";
import { byOptionNames } from "./options.js";
import type { JobEvents, JobStatus } from "./reports.js";
import { retell, STATES, statusOf, type Tell } from "./event-mapping.js";
import type { AnyEvent } from "./functions.js";
import { serviceOptionsOf } from "./service-options.js";
import type { ServiceOptions } from "../service/background-services.js";

type Listeners = { readonly [Name in keyof JobEvents]: Set<(detail: JobEvents[Name]) => void> };

/** Throws a `ConfigError` that names every missing or bad option. It connects to nothing yet. */
export function createJob<Decoded extends object = AnyEvent, Event extends object = Decoded, Result = unknown>(
  options: JobOptions<Decoded, Event, Result>,
): Job {
  return new LibraryJob(serviceOptionsOf(options));
}

/** A service with the life cycle that the library promises. */
class LibraryJob implements Job {
  readonly done: Promise<JobStatus>;
  readonly #options: Omit<ServiceOptions, "mode">;
  /** Those of its queries. */
  readonly #names: readonly string[];
  readonly #listeners: Listeners = {
    running: new Set(),
    standby: new Set(),
    windowClosed: new Set(),
    checkpoint: new Set(),
    deadLetter: new Set(),
    problem: new Set(),
    recovered: new Set(),
    notice: new Set(),
  };
  #end!: (outcome: JobStatus | Promise<JobStatus>) => void;
  #service: Service | undefined;
  #wasStarted = false;
  #wasStopped = false;
  #failure: { readonly error: unknown } | undefined;

  constructor(options: Omit<ServiceOptions, "mode">) {
    this.#options = options;
    this.#names = definitionsOf(options.settings).map(nameOf);
    this.done = new Promise((resolve) => (this.#end = resolve));
    // A rejection that nobody awaits would end the process, which is not the library's to end.
    void Promise.allSettled([this.done]);
  }

  async start(): Promise<void> {
    this.#begin("follow");
    const ready = new Promise((resolve) => {
      this.on("running", resolve);
      this.on("standby", resolve);
    });
    await Promise.race([ready, this.done]);
  }

  async drain({ closeWindows = false } = {}): Promise<JobStatus> {
    this.#begin(closeWindows ? "close-windows" : "drain");
    return this.done;
  }

  stop(): Promise<JobStatus> {
    this.#wasStopped = true;
    if (this.#wasStarted) this.#service?.replica.stop();
    else this.#end(this.status());
    return this.done;
  }

  status(): JobStatus {
    const replica = this.#service?.replica.status();
    if (this.#failure) return statusOf(this.#names, "failed", replica);
    if (replica) return statusOf(this.#names, STATES[replica.role], replica);
    return statusOf(this.#names, this.#wasStarted ? "starting" : this.#wasStopped ? "stopped" : "new");
  }

  on<Name extends keyof JobEvents>(name: Name, listener: (detail: JobEvents[Name]) => void): () => void {
    if (!Object.hasOwn(this.#listeners, name)) {
      throw new TypeError(`A job has no event ${name}. It has ${Object.keys(this.#listeners).join(", ")}.`);
    }
    this.#listeners[name].add(listener);
    return () => void this.#listeners[name].delete(listener);
  }

  #begin(mode: Mode): void {
    if (this.#wasStarted || this.#wasStopped) {
      throw new Error("A job runs once, by start or by drain. To run it again, create another.");
    }
    this.#wasStarted = true;
    this.#end(this.#run(mode));
  }

  async #run(mode: Mode): Promise<JobStatus> {
    try {
      // A program that only wants the sink or `aggregate` need not load the job.
      const { Service } = await import("../service/service.js");
      const service = (this.#service = await Service.open({ ...this.#options, mode }));
      service.listen((event) => retell(event, this.#names, () => this.status(), this.#tell));
      if (this.#wasStopped) service.replica.stop();
      await service.run();
      if (this.#failure) throw this.#failure.error;
      return this.status();
    } catch (error) {
      this.#failure = { error };
      this.#options.log.error({ err: loggable(error) }, "The job has failed. Its last checkpoint is safe.");
      throw byOptionNames(error);
    }
  }

  readonly #tell: Tell = (name, detail) => {
    if (this.#failure) return;
    try {
      for (const listener of [...this.#listeners[name]]) listener(detail);
      // eslint-disable-next-line weir/no-blind-catch -- The caller may be a timer, so `#run` throws it on.
    } catch (error) {
      this.#failure = { error };
      this.#service?.replica.abort();
    }
  };
}
