import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { describe, expect, it, vi } from "vitest";
import { Codecs } from "../../../src/formats/compression/codecs.js";
import { expectFlights } from "./flights.js";
import { findProgram, kafkaClasspath, kafkaSkipReason } from "../../stack/index.js";
import { createTopic, flights, onEnd, servers } from "../../support/index.js";
import { drain, texts } from "./support.js";

const kcat = await findProgram("kcat");
const noJava = await kafkaSkipReason();
const lines = flights.events();

async function feed(program: string, args: string[]) {
  const running = promisify(execFile)(program, args);
  running.child.stdin!.end(`${lines.join("\n")}\n`);
  await running;
}

/** A producer may silently send its batches uncompressed, which would prove nothing. */
async function expectLines(topic: string, codecNumber: number) {
  const decompress = vi.spyOn(Codecs.prototype, "decompress");
  onEnd(() => decompress.mockRestore());
  expect(texts(await drain(topic))).toEqual(lines);
  expect(decompress.mock.calls.map(([codec]) => codec)).toContain(codecNumber);
}

describe.each([
  ["gzip", 1],
  ["snappy", 2],
  ["lz4", 3],
  ["zstd", 4],
])("%s", (codec, number) => {
  it("is read as librdkafka writes it", async ({ skip }) => {
    skip(kcat.skipReason !== undefined, kcat.skipReason);
    const topic = await createTopic();
    await feed(kcat.path, [
      "-P",
      "-b",
      servers().kafka.brokers.join(),
      "-t",
      topic,
      "-z",
      codec,
      "-X",
      "linger.ms=200",
    ]);
    await expectLines(topic, number);
    await expectFlights(topic);
  });

  it("is read as the Java producer writes it", async ({ skip }) => {
    skip(noJava !== undefined, noJava);
    const topic = await createTopic();
    await feed("java", [
      ...["-XX:TieredStopAtLevel=1", "-cp", await kafkaClasspath(), "org.apache.kafka.tools.ConsoleProducer"],
      ...["--bootstrap-server", servers().kafka.brokers.join(), "--topic", topic, "--compression-codec", codec],
      ...["--batch-size", "300000", "--request-timeout-ms", "30000"],
    ]);
    await expectLines(topic, number);
  });
});
