import { InfluxSink } from "../../../src/app/library/sink/builder.js";

// Writes points to a URL that does not answer, gives up, and prints its snapshot. It must then end by itself.

const sink = InfluxSink.builder().descriptorId("sums").url(process.argv[2]).database("any").batchSize(10).build();
for (let time = 0; time < 250; time++) await sink.write({ measurement: "sums", fields: { sum: time }, time });
const ending = await sink.close(AbortSignal.timeout(200)).catch((error: Error) => error.name);
console.log(JSON.stringify({ ending, snapshot: sink.snapshot() }));
