// `npm run stack`: Kafka and InfluxDB to try Weir on, until SIGTERM or Ctrl-C.
// With `-- --for-tests` it prints the variables that make test runs use these servers instead of starting their own.
import { parseArgs } from "node:util";
import { createDatabase } from "../test/support/influx.js";
import { launchOrExit } from "./launch.js";

const { values: flags } = parseArgs({ options: { "for-tests": { type: "boolean" } } });

const stack = await launchOrExit(0);
const database = await createDatabase(stack.influx);
const settings = flags["for-tests"] ? stack.env : { KAFKA_BROKERS: stack.kafka.brokers.join(), ...database.env };
for (const [name, value] of Object.entries(settings)) console.log(`${name}=${value}`);
console.log("ready");

// Servers that the environment names hold nothing open in this process.
setInterval(() => undefined, 60_000);
