import { existsSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { loadConfig } from "../../../src/index.js";
import { newJob } from "../../support/job.js";
import { assertSamePoints, type Point, produce } from "../../support/index.js";
import { commandsOf, readPage, root } from "./markdown.js";
import { outputOf, sandbox, withServers } from "./sandbox.js";

const { blocks, prose } = readPage("README.md");
const { scripts } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));

const START_MS = Date.UTC(2026, 0, 1);
const view = (seconds: number, user_id: string, bytes: number) =>
  JSON.stringify({
    ...{ time: new Date(START_MS + seconds * 1000), stream_id: "news", geo: { country: "NL" } },
    ...{ user_id, bytes, buffering_ms: 600 },
  });

const POINTS: Point[] = [
  { measurement: "viewers_1m", tags: { stream_id: "news" }, fields: { viewers: 2 }, timeMs: START_MS },
  { measurement: "viewers_5m", tags: { stream_id: "news" }, fields: { viewers: 2 }, timeMs: START_MS },
  { measurement: "traffic", tags: { country: "NL" }, fields: { bytes: 111 }, timeMs: START_MS },
  { measurement: "stalls", tags: { stream_id: "news" }, fields: { stalls: 3 }, timeMs: START_MS },
];

/** These start servers of their own or run this very suite, so they are only seen to exist. */
const EXISTING = /^npm (?:(test)|run (demo|bench|soak))$|^docker compose\b/;

/** What shows that a command did its work. */
const PRINTS: readonly (readonly [RegExp, RegExp])[] = [
  [/^weir check$/, /InfluxDB/],
  [/^weir preview$/, /^(?=[^]*news +2\n)(?=[^]*NL +111\n)(?=[^]*news +3\n)/],
  [/^weir status$/, /4 aggregated[^]*\nviewers_5m +2026-01-01T00:\d\d:00Z +1 +4 +1 +[\d.]+ KiB\n/],
  [/^weir preview test\/data\/flights\//, /^time +origin +events .*\n2001-/],
  [/^weir init test\/data\/flights\//, /GROUP BY time\(1h\), origin;[^]*\n2001-/],
];

it("runs every command and snippet of the README", async () => {
  const job = await newJob();
  await produce(job.topic, [view(1, "ada", 1), view(2, "bob", 10), view(3, "ada", 100), view(600, "eve", 1000)]);
  const stored = async () => (await Promise.all(POINTS.map((it) => job.database.points(it.measurement)))).flat();
  let shell = sandbox();
  let section = "";

  for (const block of blocks) {
    if (block.heading !== section) {
      [section, shell] = [block.heading, sandbox()];
      symlinkSync(join(root, "test"), join(shell.folder, "test"));
    }
    if (block === blocks[0]) {
      const event = {
        time: "2026-03-10T22:57:00Z",
        stream_id: "a",
        user_id: "u",
        customer: "c",
        bytes: 7,
        status: 503,
      };
      writeFileSync(join(shell.folder, "first.sql"), block.code);
      writeFileSync(join(shell.folder, "one.ndjson"), JSON.stringify(event));
      const lines = await shell.run("weir preview one.ndjson --queries-file first.sql --time-field time --output line");
      for (const start of [
        "viewers_1h,stream_id=a viewers=1i",
        "today,customer=c bytes=7",
        "worst,stream_id=a errors=1i",
      ])
        expect(lines).toContain(start);
      continue;
    }
    if (block.language === "sql") {
      expect(block.code).toBe(readFileSync(join(root, "examples/dashboard.sql"), "utf8"));
      writeFileSync(join(shell.folder, "dashboard.sql"), block.code);
      continue;
    }
    if (block.language === "ini") {
      // The test's InfluxDB may be of another version, so the page's own lines for it are only checked.
      const lines = block.code.matchAll(/^(INFLUX_\w+?)(_FILE)?=(.*)$/gm);
      const written = Object.fromEntries(Array.from(lines, ([, name, , value]) => [name!, value]));
      expect(Object.keys(loadConfig(written))).toHaveLength(Object.keys(written).length);
      writeFileSync(join(shell.folder, ".env"), withServers(block.code, job.env));
      continue;
    }
    expect(block.language, `This test does not know how to run:\n${block.code}`).toBe("sh");
    for (const command of commandsOf(block)) {
      const existing = EXISTING.exec(command);
      const script = existing?.[1] ?? existing?.[2];
      if (script) expect(scripts).toHaveProperty(script);
      else if (existing) expect(existsSync(join(root, "docker-compose.yml"))).toBe(true);
      else if (command === "weir run") {
        const running = shell.start(command, { CHECKPOINT_MIN_PAUSE: "100ms", IDLE_TIMEOUT: "off" });
        await running.waitFor(async () => (await stored()).length >= POINTS.length);
        running.signal("SIGTERM");
        await outputOf(running);
      } else {
        const [, printed] = PRINTS.find(([pattern]) => pattern.test(command)) ?? [];
        expect(printed, `This test does not know what to expect of: ${command}`).toBeDefined();
        expect(await shell.run(command)).toMatch(printed!);
      }
    }
  }

  assertSamePoints(await stored(), POINTS);
});

it("names in its prose only scripts that exist", () => {
  const named = Array.from(prose.matchAll(/`npm run ([\w:-]+)/g), ([, script]) => script);
  expect(Object.keys(scripts)).toEqual(expect.arrayContaining(named));
});
