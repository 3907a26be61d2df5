// With no snapshot at hand it writes points, sees them retried, and leaves a snapshot. With one it delivers that.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { InfluxSink, loadConfig } from "weir-sink";

const { influxUrl, influxDatabase, influxBucket, influxOrg, influxToken } = loadConfig(process.env);
const builder = InfluxSink.builder().descriptorId("sums").url(influxUrl).batchSize(100).batchFreqMs(20).retryFreqMs(20);
builder.database(influxDatabase).bucket(influxBucket).org(influxOrg).token(influxToken);

if (existsSync("snapshot.json")) {
  await builder
    .restore(JSON.parse(readFileSync("snapshot.json", "utf8")))
    .build()
    .close();
} else {
  const sink = builder.build();
  for (let time = 0; time < 1050; time++) await sink.write({ measurement: "sums", fields: { sum: time * 2 }, time });
  while (sink.retries < 2) await sleep(10);
  writeFileSync("snapshot.json", JSON.stringify(sink.snapshot()));
  process.kill(process.pid, "SIGKILL");
}
