// Sends made-up playback events to Kafka until it is stopped. It runs in Weir's image, which has kafkajs.
import { randomInt } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import kafkajs from "kafkajs";

const EVENTS_PER_SECOND = 200;
const STREAMS = ["cup-final", "cup-final", "cup-final", "evening-news", "evening-news", "cooking-live"];
const COUNTRIES = ["BR", "DE", "IN", "JP", "US"];

function playbackEvent(nowMs) {
  // The audience swells and shrinks every ten minutes, so that a chart has a shape.
  const user = randomInt(Math.round(3000 + 2000 * Math.sin((2 * Math.PI * nowMs) / 600_000)));
  return {
    time: new Date(nowMs - randomInt(2000)).toISOString(),
    stream_id: STREAMS[user % STREAMS.length],
    user_id: `user-${user}`,
    geo: { country: COUNTRIES[user % COUNTRIES.length] },
    bytes: randomInt(200_000, 2_000_000),
    buffering_ms: Math.round(-120 * Math.log(1 - Math.random())),
  };
}

const kafka = new kafkajs.Kafka({
  brokers: process.env.KAFKA_BROKERS.split(","),
  logLevel: kafkajs.logLevel.NOTHING,
  retry: { retries: 10 },
});
const producer = kafka.producer({ createPartitioner: kafkajs.Partitioners.DefaultPartitioner });
await producer.connect();
process.on("SIGTERM", () => process.exit(0));

for (;;) {
  const events = Array.from({ length: EVENTS_PER_SECOND }, () => playbackEvent(Date.now()));
  const messages = events.map((event) => ({ key: event.user_id, value: JSON.stringify(event) }));
  await producer.send({ topic: process.env.KAFKA_TOPIC, messages });
  await sleep(1000);
}
