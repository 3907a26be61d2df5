// What a team would write in Weir's place: a kafkajs consumer that hands each event to the InfluxDB client's WriteApi.
import { InfluxDB, Point } from "@influxdata/influxdb-client";
import kafkajs from "kafkajs";

const [format, brokers, topic, groupId, url, database, count] = process.argv.slice(2);
const influx = new InfluxDB({ url });
const options = { batchSize: 5000, maxBufferLines: 1_000_000 };
const writeApi = influx.getWriteApi("", database, format === "json" ? "ms" : "ns", options);
// InfluxDB 1.6 has only this route.
writeApi.path = `/write?db=${database}&precision=${format === "json" ? "ms" : "ns"}`;

function addFields(point, holder, start) {
  for (const [key, value] of Object.entries(holder)) {
    if (typeof value === "number") point.floatField(start + key, value);
    else if (typeof value === "string") point.stringField(start + key, value);
    else if (typeof value === "boolean") point.booleanField(start + key, value);
    else if (value !== null) addFields(point, value, `${start}${key}_`);
  }
  return point;
}

function write(text) {
  if (format !== "json") return writeApi.writeRecord(text);
  const { time, host, region, ...rest } = JSON.parse(text);
  writeApi.writePoint(
    addFields(new Point("cpu").tag("host", host).tag("region", region).timestamp(new Date(time)), rest, ""),
  );
}

const consumer = new kafkajs.Kafka({ brokers: brokers.split(","), logLevel: kafkajs.logLevel.ERROR }).consumer({
  groupId,
});
await consumer.connect();
await consumer.subscribe({ topic, fromBeginning: true });
let left = Number(count);
await new Promise((resolve, reject) => {
  const eachBatch = async ({ batch }) => {
    for (const { value } of batch.messages) write(value.toString());
    // The offsets are committed once this returns.
    await writeApi.flush();
    if ((left -= batch.messages.length) === 0) resolve();
  };
  consumer.run({ eachBatch }).catch(reject);
});
await consumer.disconnect();
await writeApi.close();
