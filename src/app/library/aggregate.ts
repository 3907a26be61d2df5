import type { JobSettings } from "./config.js";
import type { AnyEvent, EventFunctions } from "./functions.js";
import type { EventLedger } from "./reports.js";

type Input = "inputFormat" | "inputEncoding" | "csvColumns" | "csvDelimiter" | "csvDecimal";
type Time = "timeField" | "timeUnit" | "timeFormat" | "timeZone" | "maxFuture";
type Query = "groupBy" | "aggregates" | "where" | "measurement" | "tags" | "maxGroups";
type Windows = "windowSize" | "windowSlide" | "windowTimestamp" | "windowGrace";

export interface AggregateOptions<Decoded = AnyEvent, Event = Decoded>
  extends Pick<JobSettings, Input | Time | Query | Windows>, EventFunctions<Decoded, Event> {
  /**
   * Hears of each event that a job would make a dead letter, late ones included. Without it, the first such event ends
   * the iteration with an error whose `rejected` is that `RejectedEvent`.
   */
  onRejected?: ((rejected: RejectedEvent) => void) | undefined;
}

export interface RejectedEvent {
  /** Such as `decode`, `time`, `future`, `late`, `type` or `limit`. */
  readonly reason: string;
  readonly message: string;
  /** What the iterable gave, and its place there, from 0. */
  readonly item: unknown;
  readonly position: number;
}

/** `InfluxSink.write` takes it as it is, and writes every field as a float. */
export interface AggregatePoint {
  readonly measurement: string;
  readonly tags: Readonly<Record<string, string>>;
  /** One that has no value is left out. */
  readonly fields: Readonly<Record<string, number>>;
  readonly time: Date;
}

/** The points, oldest window first. It can be iterated once, and reads its events only as it is. */
export interface Aggregation extends AsyncIterable<AggregatePoint> {
  /** What has become of the events read so far. */
  readonly ledger: EventLedger;
}
