/** `AbortSignal`, whichever of Node's and the DOM's types declares it. Neither is needed to compile against this. */
type Signal = typeof globalThis extends { AbortSignal: { prototype: infer Declared } } ? Declared : never;

export interface InfluxPoint {
  readonly measurement: string;
  /** A tag that is empty or `undefined` is left out. */
  readonly tags?: Readonly<Record<string, string | undefined>>;
  /** A number is a float field, and a bigint an integer field. One that is `undefined` is left out. */
  readonly fields: Readonly<Record<string, number | bigint | string | boolean | undefined>>;
  /** A number is whole milliseconds since the epoch. It is required, so that a point sent twice is stored once. */
  readonly time: Date | number;
}

/** A sink's unwritten points, as plain JSON. Every later release can restore it. */
export interface InfluxSinkSnapshot {
  readonly version: number;
  readonly descriptorId: string;
  /** Line protocol with times in milliseconds, oldest first. */
  readonly lines: readonly string[];
}

/** Buffers points and writes them to InfluxDB, retrying for ever. It keeps the process alive while it holds any. */
export interface InfluxSink {
  /**
   * Takes the points at once, and resolves when there is room for more. If one is not a valid point it takes none,
   * and rejects with a `TypeError`.
   */
  write(points: InfluxPoint | readonly InfluxPoint[]): Promise<void>;
  /** Resolves when every point taken so far is written or refused. The signal ends the wait, not the sending. */
  flush(signal?: Signal): Promise<void>;
  /** For the caller's own checkpoint. It also works after `close`. */
  snapshot(): InfluxSinkSnapshot;
  /** How often a write was tried again. */
  readonly retries: number;
  /** Why points are being retried, if they are. It is meant for people, and its wording may change. */
  readonly problem: string | undefined;
  /** Flushes and stops. If the signal aborts first, it stops and rejects, and `snapshot` has what is unwritten. */
  close(signal?: Signal): Promise<void>;
}

/** `descriptorId`, `url`, and `database` or `bucket` are required. `undefined` leaves an option unset. */
export interface InfluxSinkBuilder {
  /** Names this sink in its snapshots, so that one sink's points are never restored into another. */
  descriptorId(id: string): this;
  url(url: string | undefined): this;
  /** For InfluxDB 1.x. */
  credentials(username: string | undefined, password: string | undefined): this;
  /** For InfluxDB 2.x, 3 and Cloud. */
  token(token: string | undefined): this;
  org(org: string | undefined): this;
  bucket(bucket: string | undefined): this;
  /** For InfluxDB 1.x and 3. */
  database(database: string | undefined): this;
  retentionPolicy(name: string | undefined): this;
  /** A private CA's certificates, in PEM. */
  ca(pem: string | undefined): this;
  /** Write as soon as this many points wait. Default: 5,000. */
  batchSize(points: number | undefined): this;
  /** Write a smaller batch once it has waited this long. Default: 1,000. */
  batchFreqMs(delayMs: number | undefined): this;
  /** The first pause after a failed write. Default: 500. */
  retryFreqMs(delayMs: number | undefined): this;
  /** The longest pause; equal to the first, it gives a fixed one. Default: 30,000, or the first if that is longer. */
  retryMaxMs(delayMs: number | undefined): this;
  /** `write` waits while this many points are unwritten. Default: 500,000. */
  maxBufferedPoints(points: number | undefined): this;
  /**
   * Hears of each point that InfluxDB can never take. Without it, the next `flush` or `close` rejects to say so. What
   * it throws stops the sink, and every later call rejects with that.
   */
  onRefused(callback: (line: string, reason: string) => void): this;
  /** Starts with a snapshot's points. `undefined` is no snapshot. */
  restore(snapshot: InfluxSinkSnapshot | undefined): this;
  /** Throws a `ConfigError` that names every missing or bad option. */
  build(): InfluxSink;
}
