// Sums the integers from a socket over 10-second windows, and leaves the writing to Weir's sink.
import { connect } from "node:net";
import { createInterface } from "node:readline";
import { clearInterval, setInterval } from "node:timers";
import { InfluxSink } from "weir-sink";

const WINDOW_MS = 10_000;
const { env } = process;

const sink = InfluxSink.builder()
  .descriptorId("socket-sum")
  .url(env.INFLUX_URL)
  .database(env.INFLUX_DATABASE)
  .credentials(env.INFLUX_USERNAME, env.INFLUX_PASSWORD)
  .bucket(env.INFLUX_BUCKET)
  .org(env.INFLUX_ORG)
  .token(env.INFLUX_TOKEN)
  .batchSize(100)
  .batchFreqMs(200)
  .retryFreqMs(500)
  .build();

/** By the start of their window. */
const sums = new Map();

async function writeEndedBy(timeMs) {
  for (const [startMs, sum] of sums) {
    if (startMs + WINDOW_MS > timeMs) continue;
    sums.delete(startMs);
    await sink.write({ measurement: "sums", fields: { sum }, time: startMs });
  }
}

const ticker = setInterval(() => writeEndedBy(Date.now()), 200);
for await (const line of createInterface(connect(Number(process.argv[2]), "localhost"))) {
  const startMs = Math.floor(Date.now() / WINDOW_MS) * WINDOW_MS;
  if (/^\s*-?\d+\s*$/.test(line)) sums.set(startMs, (sums.get(startMs) ?? 0) + Number(line));
  else console.error(`Not an integer: ${line}`);
}
clearInterval(ticker);
await writeEndedBy(Infinity);
await sink.close();
