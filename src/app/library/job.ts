import type { JobSettings } from "./config.js";
import type { AnyEvent, EventFunctions, Lookup } from "./functions.js";
import type { JobEvents, JobStatus } from "./reports.js";

/** The part of pino that Weir uses. `console` fits too. */
export interface Logger {
  debug(fields: object, message: string): void;
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

export interface JobOptions<Decoded = AnyEvent, Event = Decoded, Result = unknown>
  extends JobSettings, EventFunctions<Decoded, Event> {
  /** A file, `-` for standard input, or `tcp://HOST:PORT`. Without one the input is Kafka. */
  input?: string | undefined;
  /** Takes the place of `enrichUrl`, under the other `enrich` options. */
  lookup?: Lookup<NoInfer<Event>, Result> | undefined;
  /** Without one, nothing is logged. */
  logger?: Logger | undefined;
}

/** One replica of a job. It runs once, by `start` or by `drain`. */
export interface Job {
  /** Resolves once the job runs or stands by, or is stopped. It waits for Kafka as `restartStrategy` says. */
  start(): Promise<void>;
  /**
   * Reads to the input's present end, writes the windows that have ended, and gives `done`. `closeWindows` writes the
   * unfinished ones too.
   */
  drain(options?: { readonly closeWindows?: boolean }): Promise<JobStatus>;
  /** Takes a last checkpoint, within `shutdownTimeout`, and gives `done`. */
  stop(): Promise<JobStatus>;
  /** Resolves when the job has ended. It rejects with what made it fail, which is seen only if this is awaited. */
  readonly done: Promise<JobStatus>;
  status(): JobStatus;
  /** Gives a function that removes the listener. What a listener throws stops the job. */
  on<Name extends keyof JobEvents>(name: Name, listener: (detail: JobEvents[Name]) => void): () => void;
}
