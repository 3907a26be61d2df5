/** All that the package exports. Every name here is kept for ever. */
export {
  aggregate,
  type AggregateOptions,
  type AggregatePoint,
  type Aggregation,
  type RejectedEvent,
} from "./library/aggregate.js";
export { ConfigError, type JobSettings, loadConfig } from "./library/config.js";
export type { EventContext, Lookup, LookupContext, Rejection } from "./library/functions.js";
export { createJob, type Job, type JobOptions, type Logger } from "./library/job.js";
export type { DeadLetter, EventLedger, JobEvents, JobStatus, Ledger, Problem } from "./library/reports.js";
export { type InfluxPoint, InfluxSink, type InfluxSinkBuilder, type InfluxSinkSnapshot } from "./sink/influx-sink.js";
