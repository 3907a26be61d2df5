import { type InfluxAddress, type KafkaAddress, influxFromEnv, kafkaFromEnv } from "../stack/addresses.js";

/** The servers that the global setup started, or that the WEIR_TEST_* variables name. */
export function servers(): { readonly kafka: KafkaAddress; readonly influx: InfluxAddress } {
  return {
    get kafka() {
      return kafkaFromEnv() ?? missing("The shared Kafka is for *.real.test.ts, but not for *.own.real.test.ts.");
    },
    get influx() {
      return influxFromEnv() ?? missing("The shared InfluxDB is for *.real.test.ts.");
    },
  };
}

function missing(message: string): never {
  throw new Error(message);
}
