import type { JobSettings } from "./config.js";
import type { AnyEvent, EventFunctions } from "./functions.js";
import type { EventLedger, QueryLedger } from "./reports.js";

type Input = "inputFormat" | "inputEncoding" | "csvColumns" | "csvDelimiter" | "csvDecimal";
type Time = "timeField" | "timeUnit" | "timeFormat" | "timeZone" | "maxFuture";
type Query = "queries" | "groupBy" | "aggregates" | "where" | "measurement" | "tags" | "maxGroups";
type Windows = "windowSize" | "windowSlide" | "windowZone" | "windowTimestamp" | "windowGrace" | "staleAfter";
type Duplicates = "deduplicateBy" | "deduplicateWithin";

export interface AggregateOptions<Decoded = AnyEvent, Event = Decoded>
  extends Pick<JobSettings, Input | Time | Query | Windows | Duplicates>, EventFunctions<Decoded, Event> {
  /**
   * Hears of each dead letter that a job would make: once for an event and a reason, lateness included. Without it,
   * the first ends the iteration with an error whose `rejected` is that `RejectedEvent`.
   */
  onRejected?: ((rejected: RejectedEvent) => void) | undefined;
}

export interface RejectedEvent {
  /** Such as `decode`, `time`, `future`, `late`, `type` or `limit`. */
  readonly reason: string;
  readonly message: string;
  /** The names of the queries that refused it for this reason. It counts in the others. */
  readonly queries: readonly string[];
  /** What the iterable gave, and its place there, from 0. */
  readonly item: unknown;
  readonly position: number;
}

/** `InfluxSink.write` takes it as it is, and writes every number as a float, to the sink's own target. */
export interface AggregatePoint {
  readonly measurement: string;
  /** The retention policy, bucket or database, if its query's `INTO` names one. */
  readonly destination?: string;
  readonly tags: Readonly<Record<string, string>>;
  /** One that has no value is left out. */
  readonly fields: Readonly<Record<string, number | string | boolean>>;
  readonly time: Date;
}

/** The points, each query's oldest window first. It can be iterated once, and reads its events only as it is. */
export interface Aggregation extends AsyncIterable<AggregatePoint> {
  /** What has become of the events read so far. One is rejected or late here if it is for any query. */
  readonly ledger: EventLedger;
  /** The same for each query, in the order in which they were written. */
  readonly queries: readonly QueryLedger[];
}
