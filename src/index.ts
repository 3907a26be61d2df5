/** All that the package exports. Every name here is kept for ever. */
export {
  aggregate,
  type AggregateOptions,
  type AggregatePoint,
  type Aggregation,
  type RejectedEvent,
} from "./app/library/aggregate.js";
export { ConfigError, type JobSettings, loadConfig } from "./app/library/config.js";
export type { EventContext, Lookup, LookupContext, Rejection } from "./app/library/functions.js";
export { createJob, type Job, type JobOptions, type Logger } from "./app/library/job.js";
export type { DeadLetter, EventLedger, JobEvents, JobStatus, Ledger, Problem } from "./app/library/reports.js";
export { type InfluxPoint, InfluxSink, type InfluxSinkBuilder, type InfluxSinkSnapshot } from "./app/library/sink/influx-sink.js";
