// What tests and scripts need to drive Weir and judge its results. None of it shares code with src/.
export { cleanUp, onEnd } from "./cleanup.js";
export { flights } from "./flights.js";
export { type Database, type InfluxServer, createDatabase } from "./influx.js";
export {
  type OutgoingRecord,
  type StoredRecord,
  createTopic,
  kafkaClient,
  produce,
  readTopic,
  withAdmin,
} from "./kafka.js";
export { KAFKA_API, kafkaProxySkipReason, onKafkaRequest, startKafkaProxy } from "./kafka-proxy.js";
export { parseLine, parseLines } from "./line-protocol.js";
export { uniqueName } from "./names.js";
export { type Point, assertSamePoints, diffPoints, pointKey } from "./points.js";
export { type Recorder, startRecorder } from "./recorder.js";
export { servers } from "./servers.js";
export { type Fault, type TcpProxy, startProxy, startUrlProxy } from "./tcp-proxy.js";
export { until } from "./until.js";
export { type Env, type LogLine, type Outcome, type WeirProcess, emptyFolder, startWeir, weir } from "./weir.js";
