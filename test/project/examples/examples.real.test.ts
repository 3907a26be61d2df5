import { once } from "node:events";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { newJob } from "../../support/job.js";
import { commandsOf, readPage, root } from "../readme/markdown.js";
import { outputOf, sandbox, withServers } from "../readme/sandbox.js";
import { assertSamePoints, createDatabase, onEnd, type Point, produce } from "../../support/index.js";

/** A copy of an example that uses the test's servers, and the commands of its page. */
async function open(example: string) {
  const job = await newJob();
  const shell = sandbox(example);
  const read = (name: string) => readFileSync(join(shell.folder, name), "utf8");
  const settings = read(".env");
  const settle = (more = {}) =>
    writeFileSync(join(shell.folder, ".env"), withServers(settings, { ...job.env, ...more }));
  const commands = readPage(`examples/${example}/README.md`).blocks.flatMap(commandsOf);
  return { job, shell, read, settings, settle, commands };
}

type Example = Awaited<ReturnType<typeof open>>;

/** Runs the page's commands over a file, and then the same job over Kafka. */
async function runBothWays({ job, shell, read }: Example, commands: string[], oracle: (events: any[]) => Point[]) {
  const outputs = [];
  for (const command of commands) outputs.push(await shell.run(command));
  const lines = read("events.ndjson").trimEnd().split("\n");
  const expected = oracle(lines.map((line) => JSON.parse(line)));
  expect(expected.length).toBeGreaterThanOrEqual(30);
  const { measurement } = expected[0]!;
  expect(outputs[1]!.trimEnd().split("\n")).toHaveLength(1 + expected.length);
  assertSamePoints(await job.database.points(measurement), expected);

  const second = await createDatabase();
  await produce(job.topic, lines);
  await shell.run("weir run --close-windows", second.env);
  assertSamePoints(await second.points(measurement), expected);
}

function byMinute<Event>(events: Event[], timeMsOf: (event: Event) => number, tagOf: (event: Event) => string) {
  const groups = new Map<string, { timeMs: number; tag: string; members: Event[] }>();
  for (const event of events) {
    const [timeMs, tag] = [timeMsOf(event) - (timeMsOf(event) % 60_000), tagOf(event)];
    const group = groups.get(`${timeMs} ${tag}`) ?? { timeMs, tag, members: [] };
    groups.set(`${timeMs} ${tag}`, group).get(`${timeMs} ${tag}`)!.members.push(event);
  }
  return [...groups.values()];
}

const total = (numbers: number[]) => numbers.reduce((sum, number) => sum + number, 0);

/** Stands in for `nc -lk`. */
async function listen() {
  const sockets: Socket[] = [];
  const server = createServer((socket) => sockets.push(socket));
  await once(server.listen(0, "localhost"), "listening");
  onEnd(() => (sockets.forEach((socket) => socket.destroy()), server.close()));
  return { sockets, port: String((server.address() as AddressInfo).port) };
}

describe.concurrent("the examples", () => {
  it("are all run here", () => {
    const folders = readdirSync(join(root, "examples"), { withFileTypes: true }).filter((it) => it.isDirectory());
    expect(folders.map(({ name }) => name).sort()).toEqual(["sensors", "socket-sum", "video-streams"]);
  });

  it.each([
    ["by one command, which reconnects", 1],
    ["by the builder", 2],
  ])("socket-sum writes a sum while the socket is silent, %s", async (_, way) => {
    const { job, shell, read, settle, commands } = await open("socket-sum");
    expect(commands).toEqual(["nc -lk 9000", expect.stringMatching(/ tcp:.*:9000$/), expect.stringMatching(/ 9000$/)]);
    settle();
    const { sockets, port } = await listen();
    const running = shell.start(commands[way]!.replace("9000", port));
    const socket = await running.waitFor(() => sockets[0]);
    const typedAtMs = Date.now();
    socket.write("1\n20\nten\n");
    if (way === 1) socket.end();
    (way === 1 ? await running.waitFor(() => sockets[1]) : socket).write("-300\n");

    // The lines may fall on both sides of a window's end.
    const points = await running.waitFor(async () => {
      const written = await job.database.points("sums");
      return total(written.map(({ fields }) => Number(fields.sum))) === -279 && written;
    });
    for (const { timeMs } of points) {
      expect(timeMs % 10_000).toBe(0);
      expect(timeMs).toBeGreaterThan(typedAtMs - 10_000);
      expect(timeMs + 10_000).toBeLessThanOrEqual(Date.now());
    }
    if (way === 1) running.signal("SIGTERM");
    else socket.end();
    await outputOf(running);
    expect(way === 1 ? JSON.parse(read("dead-letters.ndjson")).value : running.stderr).toMatch(/\bten\n?$/);
  });

  it("video-streams counts viewers and the peer-to-peer share", async () => {
    const example = await open("video-streams");
    example.settle();
    await runBothWays(example, example.commands, (events) =>
      byMinute(
        events,
        (it) => Date.parse(it.time),
        (it) => it.stream_id,
      ).map(({ timeMs, tag, members }) => {
        const [p2p, cdn] = [total(members.map((it) => it.p2p_bytes)), total(members.map((it) => it.cdn_bytes))];
        const fields = { viewers: new Set(members.map((it) => it.user_id)).size, p2p_share: p2p / (p2p + cdn) };
        return { measurement: "streams", tags: { stream: tag }, fields, timeMs };
      }),
    );
  });

  it("sensors groups readings by the site that is looked up", async () => {
    const example = await open("sensors");
    const [serve, ...commands] = example.commands;
    expect(serve).toMatch(/ 8080$/);
    const registry = example.shell.start(serve!.replace("8080", "0"));
    const [port] = await registry.waitFor(() => /\d+(?=\n)/.exec(registry.stdout));
    example.settle({ ENRICH_URL: `http://localhost:${port}${/:8080(.*)/.exec(example.settings)![1]}` });
    const sensors = JSON.parse(example.read("sensors.json"));
    await runBothWays(example, commands, (events) =>
      byMinute(
        events,
        (it) => it.time * 1000,
        (it) => sensors[it.sensor_id]?.site ?? "unknown",
      ).map(({ timeMs, tag, members }) => {
        const celsius = members.map((it) => it.celsius);
        const too_warm = members.filter((it) => it.celsius > (sensors[it.sensor_id]?.limit ?? Infinity)).length;
        const fields = { mean: total(celsius) / celsius.length, max: Math.max(...celsius), too_warm };
        return { measurement: "temperature", tags: { site: tag }, fields, timeMs };
      }),
    );
  });
});
