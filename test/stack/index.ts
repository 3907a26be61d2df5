export type { InfluxAddress, KafkaAddress } from "./addresses.js";
export { type InfluxOptions, type InfluxProcess, influxSkipReason, startInflux } from "./influx.js";
export { Unavailable } from "./install.js";
export type { ProxyRoute } from "./kafka-properties.js";
export {
  type KafkaCluster,
  type KafkaOptions,
  kafkaClasspath,
  kafkaSkipReason,
  runKafkaTool,
  startKafka,
} from "./kafka.js";
export { type Stack, launchStack } from "./launch.js";
export { freePort } from "./ports.js";
export { Daemon, spawnTethered, temporaryFolder } from "./processes.js";
export { findProgram } from "./programs.js";
