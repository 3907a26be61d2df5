import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it } from "vitest";
import { ConfigError, createJob, type Job, type JobOptions, loadConfig } from "../../../src/index.js";
import { flightsJob, newJob } from "../../support/job.js";
import { assertSamePoints, emptyFolder, flights, onEnd, produce, until, weir } from "../../support/index.js";

const timeMs = Date.UTC(2026, 0, 1);
const SUMS = {
  ...{ TIME_FIELD: "time", MEASUREMENT: "sums", AGGREGATES: "sum(n) as n", WINDOW_SIZE: "10s", WINDOW_GRACE: "0s" },
  ...{ CHECKPOINT_MIN_PAUSE: "50ms", BATCH_FREQ_MS: "20", ENRICH_RETRY_DELAY: "10ms" },
};
const sum = (n: number, tags = {}, afterMs = 0) => ({
  measurement: "sums",
  tags,
  fields: { n },
  timeMs: timeMs + afterMs,
});
const batch = (ns: number[], afterMs = 0) => JSON.stringify({ time: timeMs + afterMs, ns });
/** It would throw if it were given its own events. */
const split = ({ time, ns }: { time: number; ns: number[] }) => ns.map((n) => ({ time: new Date(time), n: BigInt(n) }));

const bug = new Error("a bug");

function fail(): never {
  throw bug;
}

function stoppedAtTheEnd(job: Job): Job {
  onEnd(() => Promise.allSettled([job.stop()]));
  return job;
}

describe.concurrent("createJob", () => {
  it("drains the flights, tells of it, and traps no signal", async () => {
    const setup = await flightsJob();
    const traps = () => ["SIGTERM", "SIGINT"].map((signal) => process.listenerCount(signal));
    const before = traps();
    const logged: string[] = [];
    const log = (_: object, message: string) => void logged.push(message);
    const job = createJob({ ...loadConfig(setup.env), logger: { debug: log, info: log, warn: log, error: log } });
    const heard = { points: 0, letters: [] as string[], states: [job.status().state], traps: [] as number[] };
    job.on("running", ({ state }) => (heard.states.push(state), (heard.traps = traps())));
    job.on("windowClosed", ({ points }) => (heard.points += points));
    job.on("deadLetter", ({ value }) => heard.letters.push(new TextDecoder().decode(value)));
    job.on("checkpoint", () => expect.unreachable())();

    const status = await job.drain();
    assertSamePoints(await setup.database.points("flights"), flights.expected());
    expect(status).toMatchObject({ state: "stopped", lag: 0, ledger: { events: 17_005, late: 54, written: 9114 } });
    expect(heard).toEqual({ points: 9114, letters: flights.lateEvents(), states: ["new", "running"], traps: before });
    expect(logged).toContain("Running on 1 partition.");
    await expect(job.start()).rejects.toThrow("runs once");

    const changed = createJob({ ...loadConfig(setup.env), measurement: "other" });
    await expect(changed.start()).rejects.toMatchObject({ name: "ConfigError", faults: [{ setting: "measurement" }] });
  });

  it("restores the events that waited for a look-up, each transformed once", async () => {
    const setup = await newJob({ ...SUMS, GROUP_BY: "lookup.parity" });
    await produce(setup.topic, [batch([1, 2, 3]), batch([]), batch([10])]);
    const withLookup = (find: (key: string, context: { signal: AbortSignal }) => Promise<object>) =>
      createJob({ ...loadConfig(setup.env), transform: split, lookup: { key: ({ n }) => String(n % 2n), find } });

    // This client throws an error of its own when it is aborted.
    const first = stoppedAtTheEnd(withLookup((_, { signal }) => sleep(600_000, {}, { signal })));
    await first.start();
    await until(() => first.status().ledger.pending === 4);
    expect(await first.stop()).toMatchObject({ state: "stopped", ledger: { events: 5, filtered: 1, pending: 4 } });

    const { ledger } = await withLookup(async (key) => ({ parity: key === "0" ? "even" : "odd" })).drain();
    expect(ledger).toMatchObject({ events: 5, aggregated: 4, filtered: 1, pending: 0 });
    assertSamePoints(await setup.database.points("sums"), [sum(12, { parity: "even" }), sum(4, { parity: "odd" })]);
  });

  it("repairs a window from a replay while it runs, and the command does not stand in for it", async () => {
    const setup = await newJob({ ...SUMS, IDLE_TIMEOUT: "off" });
    // Without `decode`, each of these would pass for two events.
    const records = [batch([1, 2]), batch([0], 60_000), batch([30, 400]), batch([5000])].map((it) => `v1\n${it}`);
    await produce(setup.topic, records);
    const decode = (value: Uint8Array) => JSON.parse(new TextDecoder().decode(value.subarray(3)));
    const options = { ...loadConfig(setup.env), decode, transform: split };
    const job = stoppedAtTheEnd(createJob(options));
    const ids: string[] = [];
    job.on("deadLetter", ({ id }) => ids.push(id));
    await job.start();
    await until(() => ids.length === 3 && job.status().ledger.written === 1);
    expect(ids).toEqual(["2:0", "2:1", "3:0"].map((place) => `${setup.topic}:0:${place}`));
    assertSamePoints(await setup.database.points("sums"), [sum(3)]);

    const replay = await weir(["dlq", "replay"], setup.env);
    expect(replay.code, replay.stderr).toBe(0);
    assertSamePoints(await setup.database.points("sums"), [sum(5433)]);
    await job.stop();

    const range = ["--from", "2026-01-01T00:00:00Z", "--to", "2026-01-01T00:00:10Z"];
    const commands = [
      ["audit", ...range],
      ["run", "--drain"],
      ["dlq", "replay"],
    ];
    const [audit, ...owners] = await Promise.all(commands.map((command) => weir(command, setup.env)));
    const refusal = { code: 2, stderr: expect.stringContaining("was made with decode, transform") };
    expect(owners).toMatchObject([refusal, refusal]);
    expect(audit!.code).not.toBe(0);
    expect(audit!.stdout + audit!.stderr).toContain("functions of createJob");

    const reset = await weir(["reset", "--to", "latest", "--yes"], setup.env);
    expect(reset.code, reset.stderr).toBe(0);
    expect(await createJob(options).drain()).toMatchObject({ state: "stopped", openWindows: 0 });
  });

  it.each<[string, JobOptions]>([
    ["decode", { decode: fail }],
    ["transform", { transform: fail }],
    ["key", { lookup: { key: fail, find: () => 1 } }],
    ["find", { lookup: { key: () => "k", find: async () => fail(), retryError: () => false } }],
    ["retryResult", { lookup: { key: () => "k", find: () => 1, retryResult: fail } }],
    ["a listener", {}],
  ])("stops with what %s throws", async (what, functions) => {
    const { options } = await overFile([JSON.stringify({ time: timeMs, n: 1 })]);
    const job = createJob({ ...options, ...functions });
    if (what === "a listener") job.on("windowClosed", fail);
    await expect(job.drain()).rejects.toBe(bug);
    expect(job.status()).toMatchObject({ state: "failed", ledger: { rejected: 0, written: 0 } });
  });

  it("gives decode a file's plain lines, and blames only the keys that fail", async () => {
    const { options, setup } = await overFile(["good,1", "flaky,20", "#none,300", "broken,4000", "refused,5", ",6"]);
    const calls: string[] = [];
    const job = createJob({
      ...options,
      groupBy: "lookup.name",
      decode(value) {
        const [user, n] = new TextDecoder().decode(value).split(",");
        return { time: timeMs, user: user!, n };
      },
      lookup: {
        key: ({ user }, { reject }) => (user === "" ? reject("no user") : user === "#none" ? undefined : user),
        find(name, { reject }) {
          const isFirst = !calls.includes(name);
          calls.push(name);
          if (name === "broken" || (name === "flaky" && isFirst)) throw new RangeError("busy");
          return name === "refused" ? reject("not allowed") : { name };
        },
        retryError: (error) => error instanceof RangeError,
      },
    });
    await job.drain();
    assertSamePoints(await setup.database.points("sums"), [
      sum(1, { name: "good" }),
      sum(20, { name: "flaky" }),
      sum(300),
    ]);
    const letters = readFileSync(options.dlqFile, "utf8")
      .trimEnd()
      .split("\n")
      .map((line) => JSON.parse(line));
    expect(letters.map(({ reason, value }) => `${reason} ${value}`).sort()).toEqual([
      "enrich ,6",
      "enrich broken,4000",
      "enrich refused,5",
    ]);
    expect(calls.filter((name) => name === "refused")).toHaveLength(1);
  });

  it("hangs up its socket when it stops", async () => {
    const sockets: Socket[] = [];
    const server = createServer((socket) => sockets.push(socket.resume()));
    await once(server.listen(0, "127.0.0.1"), "listening");
    onEnd(() => (sockets.forEach((socket) => socket.destroy()), server.close()));
    const { options } = await overFile([]);
    const job = stoppedAtTheEnd(
      createJob({ ...options, input: `tcp://127.0.0.1:${(server.address() as AddressInfo).port}` }),
    );
    await job.start();
    (await until(() => sockets[0])).write(`{"time":${timeMs},"n":1}\n`);
    await until(() => job.status().ledger.aggregated === 1);
    await job.stop();
    await until(() => sockets[0]!.closed, { timeoutMs: 20_000 });
    expect(sockets).toHaveLength(1);
  });

  it("can be stopped before and while it starts, and fails its start on a missing file", async () => {
    const { options } = await overFile([]);
    expect(await createJob(options).stop()).toMatchObject({ state: "stopped" });
    const job = createJob(options);
    expect(await Promise.all([job.start(), job.stop()])).toMatchObject([undefined, { state: "stopped" }]);
    await expect(createJob({ ...options, input: `${options.input}.gone` }).start()).rejects.toThrow(ConfigError);
  });

  it("names every fault at once", async () => {
    const { options } = await overFile([]);
    const faulty = { decode: 1, inputFormat: "json", lookup: { key: String }, httpPort: 80, windowSize: "ten" };
    expect(() => createJob({ ...options, ...faulty } as never)).toThrow(
      /^decode: is not a function.*\nlookup.find: .*\ndecode: takes the place of inputFormat.*\nhttpPort: .*\nwindowSize: .*$/,
    );
  });
});

async function overFile(lines: string[]) {
  const [setup, folder] = [await newJob(SUMS), emptyFolder()];
  const [input, dlqFile] = [join(folder, "events"), join(folder, "letters")];
  writeFileSync(input, lines.join("\n"));
  return { setup, options: { ...loadConfig(setup.env), input, dlqFile } };
}
