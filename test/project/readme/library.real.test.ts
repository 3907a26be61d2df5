import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import ts from "typescript";
import { describe, expect, it } from "vitest";
import { newJob } from "../../support/job.js";
import { assertSamePoints, onEnd, type Point, produce } from "../../support/index.js";
import { blockAfter, blocksFor } from "./manual.js";
import { outputOf, sandbox } from "./sandbox.js";

const programs = blocksFor("programs");
const timeMs = Date.UTC(2026, 0, 1);
const order = (afterMs: number, items?: object[]) => JSON.stringify({ placed: new Date(timeMs + afterMs), items });

/** By a program's heading: what its topic holds, and what it must write. Any other must write nothing. */
const SCENES: Record<string, { records?: string[]; points?: Point[]; runsUntilStopped?: true }> = {
  "A job": {
    records: [
      order(0, [
        { sku: "tea", cents: 300 },
        { sku: "jam", cents: 450 },
      ]),
      order(1000),
      order(2000, [{ sku: "tea", cents: 250 }]),
      order(600_000, [{ sku: "tea", cents: 1 }]),
    ],
    points: [
      { measurement: "sales", tags: { sku: "tea" }, fields: { sold: 2, cents: 550 }, timeMs },
      { measurement: "sales", tags: { sku: "jam" }, fields: { sold: 1, cents: 450 }, timeMs },
    ],
    runsUntilStopped: true,
  },
  "A decoder and a look-up": {
    records: [`${timeMs} ada`, `${timeMs} bob`, "hello", `${timeMs} nobody`, `${timeMs} ada`],
    points: [
      { measurement: "logins", tags: { plan: "pro" }, fields: { count: 2 }, timeMs },
      { measurement: "logins", tags: { plan: "free" }, fields: { count: 1 }, timeMs },
    ],
  },
  "The sink alone": { points: [{ measurement: "sums", tags: { host: "a" }, fields: { sum: 6 }, timeMs }] },
};

/** Each user's first reply calls for a retry. */
async function startUsers(): Promise<string> {
  const replies: Record<string, [number, object][]> = {
    "/ada": [
      [503, {}],
      [200, { plan: "pro" }],
    ],
    "/bob": [
      [200, {}],
      [200, { plan: "free" }],
    ],
  };
  const server = createServer((request, response) => {
    const left = replies[request.url!] ?? [[404, {}]];
    const [status, body] = left.length > 1 ? left.shift()! : left[0]!;
    response.writeHead(status, { connection: "close" }).end(JSON.stringify(body));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onEnd(() => server.close());
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

describe.concurrent("the manual's programs", () => {
  it("have no scene left over", () => {
    expect(programs.map(({ heading }) => heading)).toEqual(expect.arrayContaining(Object.keys(SCENES)));
  });

  it.each(programs)("run, and print what follows them: $heading", async (program) => {
    const { records = [], points = [], runsUntilStopped } = SCENES[program.heading] ?? {};
    const output = blockAfter(program);
    expect(output?.language, `A text block with its output must follow ${program.place}.`).toBe("text");
    const job = await newJob({ CHECKPOINT_MIN_PAUSE: "100ms", ENRICH_RETRY_DELAY: "20ms", IDLE_TIMEOUT: "off" });
    await produce(job.topic, records);
    const shell = sandbox();
    // The page names a database of 1.x, and the InfluxDB in a container is a 2.x.
    const bucket = ".bucket(process.env.INFLUX_BUCKET).org(process.env.INFLUX_ORG).token(process.env.INFLUX_TOKEN)";
    const source = job.database.server.version === 2 ? program.code.replace(/\.database\(.*/, bucket) : program.code;
    const code = ts.transpile(source, { target: ts.ScriptTarget.ES2023, module: ts.ModuleKind.ESNext });
    writeFileSync(join(shell.folder, "program.js"), code);

    const running = shell.start("node program.js", { ...job.env, USERS_URL: await startUsers() });
    if (runsUntilStopped) {
      await running.waitFor(() => job.recorder.lines().length >= points.length);
      running.signal("SIGTERM");
    }
    expect(await outputOf(running)).toBe(output!.code);
    expect(running.stderr).toBe("");
    assertSamePoints(points[0] ? await job.database.points(points[0].measurement) : job.recorder.points(), points);
  });
});
