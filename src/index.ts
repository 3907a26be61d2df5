/** All that the package exports. Every name here is kept for ever. */
export type { AggregateOptions, AggregatePoint, Aggregation, RejectedEvent } from "./app/library/aggregate.js";
export { aggregate } from "./app/library/aggregation.js";
export { ConfigError, type JobSettings, loadConfig } from "./app/library/config.js";
export type { EventContext, Lookup, LookupContext, Rejection } from "./app/library/functions.js";
export type { Job, JobOptions, Logger } from "./app/library/job.js";
export { createJob } from "./app/library/library-job.js";
export type {
  DeadLetter,
  EventLedger,
  JobEvents,
  JobStatus,
  Ledger,
  Problem,
  QueryLedger,
  QueryStatus,
} from "./app/library/reports.js";
export { InfluxSink } from "./app/library/sink/builder.js";
export type { InfluxPoint, InfluxSinkBuilder, InfluxSinkSnapshot } from "./app/library/sink/influx-sink.js";
