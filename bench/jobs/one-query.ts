import { type BenchJob, fillBoth } from "../comparison.js";
import { flink, kafkaStreams, weirContender } from "../contenders.js";
import { fill, STANDARD } from "../workload.js";

/** Unique users and bytes for each stream, in windows of 5 minutes. */
export const oneQuery: BenchJob = async function* (brokers, events = STANDARD.events) {
  const topics = await fillBoth(events, (events) => fill(brokers, { ...STANDARD, events }));
  yield {
    title: "One query",
    entries: [weirContender(), await flink(), await kafkaStreams()].map((contender) => ({ contender, topics })),
    heapsMb: [1024, 512, 384, 256, 192, 128],
    floorFile: topics.whole.sampleFile,
  };
};
