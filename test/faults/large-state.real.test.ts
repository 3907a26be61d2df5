// A state of many parts and deltas, through kills at each stage of its log.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import {
  assertSamePoints,
  type Env,
  produce,
  servers,
  startWeir,
  type WeirProcess,
  withAdmin,
} from "../support/index.js";
import { run, sumsJob } from "../support/sums-job.js";
import { chunksIn, replaceChunks } from "./checkpoint-topic.js";
import { KafkaTap, type Match, requestOf, type Side } from "./kafka-tap.js";

const HOSTS = ["a", "b", "c"];
const SETTINGS = { WINDOW_GRACE: "1m", CHECKPOINT_INTERVAL: "200ms", LOG_LEVEL: "debug" };
/** A drain closes the windows whose grace has passed on the clock. */
const KEEP_OPEN = { WINDOW_GRACE: "1d" };
const T0 = Math.floor(Date.now() / 60_000 - 60) * 60_000;

const idOf = (user: number) => createHash("sha512").update(String(user)).digest("base64");

/** A job, and a count of what it is sent. */
async function largeJob(settings: Record<string, string>) {
  const job = await sumsJob({ ...SETTINGS, ...settings }, 2);
  const sent = new Map<string, { count: number; users: Set<number> }>();
  function send(minute: number, from: number, count: number) {
    const events = Array.from({ length: count }, (_, at) => {
      const [user, host] = [from + at, HOSTS[(from + at) % HOSTS.length]!];
      const group = sent.get(`${minute} ${host}`) ?? { count: 0, users: new Set() };
      sent.set(`${minute} ${host}`, { count: group.count + 1, users: group.users.add(user) });
      return JSON.stringify({ time: T0 + minute * 60_000, host, user: idOf(user) });
    });
    return produce(job.topic, events, { partition: (at) => at % 2 });
  }
  async function expectExact() {
    await run(["run", "--drain", "--close-windows"], job.env);
    const expected = Array.from(sent, ([key, { count, users }]) => {
      const [minute, host] = key.split(" ") as [string, string];
      return { measurement: "m", tags: { host }, fields: { count, users: users.size }, timeMs: T0 + +minute * 60_000 };
    });
    assertSamePoints(await job.database.points("m"), expected);
  }
  return { ...job, send, expectExact, checkpoints: `${job.group}-checkpoints` };
}

const checkpointSizes = ({ logs }: WeirProcess) =>
  logs.filter(({ msg }) => msg.includes("Took checkpoint")).map(({ bytes }) => bytes as number);

it.concurrent.for([1, 2])(
  "stays exact through kills in a base, between deltas and in a trim: %i shards",
  async (shards) => {
    const job = await largeJob({
      AGGREGATES: "count() as count, count_distinct(user) as users",
      SHARDS: String(shards),
    });
    const tap = await KafkaTap.before(servers().kafka.brokers);
    const start = (args: string[] = [], env: Env = {}) =>
      startWeir(["run", ...args], { ...job.env, KAFKA_BROKERS: tap.brokers.join(), ...env });
    let user = 0;
    /** Keeps a few events coming, and so deltas, until a request that matches is in the tap. Then it kills the job. */
    async function killAt(running: WeirProcess, match: Match, side: Side = "request") {
      let isHeld = false;
      const holding = tap.hold(side, match).finally(() => (isHeld = true));
      await running.waitFor(async () => isHeld || job.send(1, (user += 10), 20), { timeoutMs: 180_000 });
      await running.kill();
      (await holding).cut();
    }
    const isPart = requestOf("produce", job.checkpoints, '"chunk"');
    const nth =
      (count: number, match: Match): Match =>
      (...seen) =>
        match(...seen) && --count === 0;

    // In a checkpoint of several parts.
    await job.send(0, 0, 60_000);
    await job.send(1, 0, 40_000);
    const rarely = { ...KEEP_OPEN, CHECKPOINT_INTERVAL: "1h", CHECKPOINT_MIN_PAUSE: "1h" };
    await killAt(start(["--drain"], rarely), requestOf("produce", job.checkpoints, '"more":true', '"index":1'));
    await run(["run", "--drain"], { ...job.env, ...rarely });

    // Between deltas, which are small from a new owner's first on.
    const restarted = start();
    await killAt(restarted, nth(4 * shards, isPart));
    expect(Math.max(...checkpointSizes(restarted))).toSatisfy((bytes: number) => bytes > 0 && bytes < 100_000);

    // Most of the state goes with the first window, so a new base is written, over several checkpoints.
    await job.send(2, 0, 6);
    await killAt(
      start(),
      nth(2, (exchange, frame) => isPart(exchange, frame) && frame.length > 100_000),
    );

    // A trim's request ends with a partition, its offset and a time-out.
    const ends = await withAdmin((admin) => admin.fetchTopicOffsets(job.checkpoints));
    const dropsOldBase: Match = (exchange, frame) => {
      if (!requestOf("deleteRecords", job.checkpoints)(exchange, frame)) return false;
      const tail = exchange.request.subarray(-16);
      return tail.readBigInt64BE(4) >= BigInt(ends.find((it) => it.partition === tail.readInt32BE(0))!.high);
    };
    await killAt(start(), dropsOldBase, "reply");

    await run(["run", "--drain"], { ...job.env, ...KEEP_OPEN });
    const chunks = await chunksIn(job.checkpoints);
    const delta = chunks.filter(({ partition }) => partition === shards - 1).at(-2)!;
    const flipped = { ...delta, bytes: Buffer.from(delta.bytes.map((byte, at) => (at === 40 ? byte ^ 1 : byte))) };
    await replaceChunks(job.checkpoints, shards, chunks.with(chunks.indexOf(delta), flipped));
    expect((await run(["run", "--drain"], { ...job.env, ...KEEP_OPEN }, 1)).stderr).toContain(
      "The checkpoint is damaged",
    );
    // A sound shard may have taken a checkpoint before the damaged one stopped the job.
    const since = await chunksIn(job.checkpoints);
    const mended = since.map((it) => (it.bytes.equals(flipped.bytes) ? delta : it));
    await replaceChunks(job.checkpoints, shards, mended);
    await job.expectExact();
  },
);

/** What a process has mapped for writing, which is what Linux limits as its data. */
const dataBytesOf = ({ process: { pid } }: WeirProcess) =>
  1024 * Number(/VmData:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))![1]);

it.concurrent("restarts under a cap of 1.2 times the memory in which it ran", async ({ skip }) => {
  skip(process.platform !== "linux", "It sets the cap with prlimit, which only Linux has.");
  // Each column keeps every id, so a little input makes a state of about 300 MB.
  const columns = Array.from({ length: 24 }, (_, at) => `count_distinct(user) filter (where time > ${at}) as u${at}`);
  const job = await largeJob({ AGGREGATES: columns.join() });
  await job.send(0, 0, 100_000);
  const first = startWeir(["run"], job.env);
  await first.waitFor(async () => (await job.status())?.ledger?.events === 100_000, { timeoutMs: 300_000 });
  const capBytes = Math.round(1.2 * dataBytesOf(first));
  await first.stop();

  const second = startWeir(["run", "--drain", "--close-windows"], job.env);
  execFileSync("prlimit", [`--pid=${second.process.pid}`, `--data=${capBytes}`]);
  expect(await second.exit).toMatchObject({ code: 0 });
  const points = await job.database.points("m");
  expect(points.map(({ fields }) => fields.u23).sort()).toEqual([33_333, 33_333, 33_334]);
});
