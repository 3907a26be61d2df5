/** What the library tells its user. Later releases may add members and reasons, and reword messages. */

/** What became of every event: `events` is the sum of the rest. */
export interface EventLedger {
  readonly events: number;
  readonly aggregated: number;
  /** Dropped by `where` or by a function, and tombstones. */
  readonly filtered: number;
  readonly late: number;
  /** Dead letters for any reason but lateness. */
  readonly rejected: number;
  /** In windows that began before a job that started in mid-stream. */
  readonly partial: number;
  /** Waiting for a look-up. */
  readonly pending: number;
}

/** Also what became of every point: `points` is the sum of the three after it. */
export interface Ledger extends EventLedger {
  readonly points: number;
  readonly written: number;
  readonly refused: number;
  readonly buffered: number;
}

/** A query's name is its `INTO`, or the job's `measurement`. */
export interface QueryLedger {
  readonly name: string;
  readonly ledger: EventLedger;
}

export interface QueryStatus extends QueryLedger {
  readonly ledger: Ledger;
  readonly openWindows: number;
  /** Every window that ends by then is closed. */
  readonly closedThrough: Date | undefined;
}

/** Something that the job is waiting out. */
export interface Problem {
  /** Such as `influxdb`, `lookup`, `registry`, `task` or `shard`. */
  readonly about: string;
  readonly since: Date;
  readonly message: string;
  /** Set where it takes a person to mend it. */
  readonly remedy: string | undefined;
}

export interface DeadLetter {
  /** The same for the same event or point, however often it fails. */
  readonly id: string;
  /** Such as `decode`, `time`, `future`, `late`, `type`, `limit`, `enrich` or `sink`. */
  readonly reason: string;
  readonly message: string;
  /** The names of the queries that refused the event, or that of the point. */
  readonly queries: readonly string[];
  readonly value: Uint8Array | undefined;
}

export interface JobStatus {
  readonly state: "new" | "starting" | "standby" | "running" | "restarting" | "stopped" | "failed";
  /** Since the job first ran, in whichever process and shard. All zero on a standby. */
  readonly ledger: Ledger;
  /** Unread records, as far as they are known. */
  readonly lag: number;
  readonly openWindows: number;
  /** How often a write was tried again. */
  readonly retries: number;
  readonly problems: readonly Problem[];
  /** In the order in which they were written. `ledger` above counts an event once, whatever they made of it. */
  readonly queries: readonly QueryStatus[];
}

/** What a listener gets, by the name that it listens to. */
export interface JobEvents {
  /** This process owns the job and reads: at the start, after a restart, or on taking over. Each shard tells it. */
  readonly running: JobStatus;
  /** It is in the job's group, and owns nothing. */
  readonly standby: JobStatus;
  /**
   * Its points are written after the next checkpoint. After a restart, a window may close again. In a job with shards,
   * each `shard` that has points of the window tells of its own.
   */
  readonly windowClosed: {
    readonly query: string;
    readonly start: Date;
    readonly end: Date;
    readonly points: number;
    readonly shard?: number;
  };
  /** Each `shard` numbers its own. */
  readonly checkpoint: { readonly sequence: number; readonly shard?: number };
  /** It has been published. */
  readonly deadLetter: DeadLetter;
  /** It began, or its cause changed. */
  readonly problem: Problem;
  readonly recovered: Problem;
  /** A one-off fact, such as a path that no event has. With a `remedy`, somebody should act on it. */
  readonly notice: { readonly message: string; readonly remedy: string | undefined };
}
