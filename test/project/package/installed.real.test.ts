import { cpSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { afterAll, describe, expect, it } from "vitest";
import { expectedPoints, JOB, playbackEvents } from "../../../scripts/demo/playback.js";
import { flightsJob, newJob } from "../../support/job.js";
import { T0 } from "../../support/sums-job.js";
import { blocksFor } from "../readme/manual.js";
import { root } from "../readme/markdown.js";
import { outputOf, startCommand } from "../readme/sandbox.js";
import { assertSamePoints, emptyFolder, flights, produce } from "../../support/index.js";
import { fromGit, fromPack, scratch, shell, tarball } from "./install.js";

const { PATH } = process.env;
const tool = (name: string) => `"${join(root, "node_modules/.bin", name)}"`;
const filesIn = (folder: string) => readdirSync(folder, { recursive: true, encoding: "utf8" }).sort();

async function compile(project: string, name: string, files: string[], more: object): Promise<void> {
  const strict = { strict: true, exactOptionalPropertyTypes: true, noUncheckedIndexedAccess: true };
  const compilerOptions = { ...strict, module: "NodeNext", target: "ES2022", lib: ["ES2022"], noEmit: true, ...more };
  writeFileSync(join(project, `${name}.json`), JSON.stringify({ compilerOptions, files }));
  await shell(`${tool("tsc")} --project ${name}.json`, project);
}

const INSTALLS = [
  ["a git URL", fromGit],
  ["npm pack", fromPack],
] as const;

afterAll(() => scratch.remove());

describe.concurrent("the package", { timeout: 600_000 }, () => {
  it.each(INSTALLS)("from %s runs a dashboard from one SQL file and a .env", async (_, installed) => {
    const [project, job] = await Promise.all([installed(), newJob({ TIME_FIELD: "time" }, { partitions: 3 })]);
    const events = playbackEvents(T0, 1);
    await produce(
      job.topic,
      events.map((it) => JSON.stringify(it)),
      { partition: (at) => at % 3 },
    );
    cpSync(JOB.QUERIES_FILE, join(project, "dashboard.sql"));
    const settings = Object.entries({ ...job.env, QUERIES_FILE: "dashboard.sql" });
    writeFileSync(join(project, ".env"), settings.map(([name, value]) => `${name}=${value}\n`).join(""));
    const weir = (args: string) =>
      outputOf(startCommand(`node_modules/.bin/weir ${args}`, project, { PATH, HTTP_PORT: "0" }));

    await weir("run --drain");
    const expected = expectedPoints(events);
    expect([...expected.keys()]).toEqual(["viewers_1m", "viewers_5m", "traffic", "stalls"]);
    for (const [measurement, points] of expected) assertSamePoints(await job.database.points(measurement), points);
    const count = [...expected.values()].flat().length;
    expect(await weir("audit --from 2026-03-10 --to 2026-03-11")).toMatch(
      new RegExp(`^Checked ${count} points .* all are right`, "m"),
    );
    expect(await weir("--version")).toBe(`${JSON.parse(readFileSync(join(root, "package.json"), "utf8")).version}\n`);
  });

  it.each(INSTALLS)(
    "from %s runs the flights, and loads no library that the job has no use for",
    async (_, installed) => {
      const [project, job] = await Promise.all([installed(), flightsJob()]);
      const folder = emptyFolder();
      const NODE_OPTIONS = `--import=${pathToFileURL(join(root, "test/project/package/loaded.js")).href}`;
      const command = `"${join(project, "node_modules/.bin/weir")}" run --drain`;
      await outputOf(startCommand(command, folder, { ...job.env, PATH, HTTP_PORT: "0", NODE_OPTIONS }));
      assertSamePoints(await job.database.points("flights"), flights.expected());

      const loaded = readFileSync(join(folder, "loaded.txt"), "utf8").split("\n");
      expect(loaded).toContainEqual(expect.stringContaining(`${project}/node_modules/kafkajs/`));
      expect(loaded.filter((url) => /node_modules\/(?:@aws|@smithy|aws-|avsc|@?protobufjs)/.test(url))).toEqual([]);

      const { packages } = JSON.parse(readFileSync(join(project, "package-lock.json"), "utf8"));
      expect(Object.keys(packages).filter((name) => packages[name].hasInstallScript)).toEqual([]);
    },
  );

  it("is clean under publint", async () => {
    expect(await shell(`${tool("publint")} run --strict "${await tarball()}"`, root)).toContain("All good");
  });

  it("is clean under @arethetypeswrong/cli", async () => {
    const command = `${tool("attw")} --profile esm-only --no-definitely-typed --format json "${await tarball()}"`;
    const { analysis } = JSON.parse(await shell(command, root));
    expect(analysis.types).toEqual({ kind: "included" });
    // All that the profile lets pass: `require` of an ES module needs Node 20.19 or newer.
    expect(analysis.problems.filter(({ kind }: any) => kind !== "CJSResolvesToESM")).toEqual([]);
  });

  it("serves a strict program that has no other types, and the manual's programs", async () => {
    const project = await fromPack();
    cpSync(join(root, "test/project/package/consumer.ts.txt"), join(project, "consumer.ts"));
    await compile(project, "bare", ["consumer.ts"], { types: [], skipLibCheck: false });

    const programs = blocksFor("programs");
    const files = programs.map(({ code }, at) => (writeFileSync(join(project, `${at}.ts`), code), `${at}.ts`));
    const typeRoots = [join(root, "node_modules/@types")];
    await compile(project, "manual", files, { types: ["node"], typeRoots, skipLibCheck: true });
  });

  it("delivers every point of a sink that was cut off, snapshotted and restored in a new process", async () => {
    const [project, job] = await Promise.all([fromPack(), newJob()]);
    const program = join(project, "sink-program.js");
    cpSync(join(root, "test/project/package/sink-program.js"), program);
    const folder = emptyFolder();
    const start = () => startCommand(`node "${program}"`, folder, { ...job.env, PATH });

    job.proxy.set({ kind: "refuse" });
    expect(await start().exit).toMatchObject({ signal: "SIGKILL", stderr: "" });
    expect(await job.database.points("sums")).toEqual([]);
    job.proxy.set({ kind: "pass" });
    await outputOf(start());
    const point = (timeMs: number) => ({ measurement: "sums", tags: {}, fields: { sum: timeMs * 2 }, timeMs });
    assertSamePoints(await job.database.points("sums"), [...Array(1050).keys()].map(point));
  });

  it("holds only what runs, and the same either way", async () => {
    const [packed, cloned] = await Promise.all([fromPack(), fromGit()]);
    const files = filesIn(join(packed, "node_modules/weir-sink")).filter((file) => !file.startsWith("node_modules"));
    const sources = filesIn(join(scratch.path, "packed/src")).filter(
      (file) => /(?<!\.d)\.ts$/.test(file) && !file.startsWith("formats/simd/kernels/"),
    );
    expect(files.filter((file) => !/^dist(?:\/[\w-]+)*(?:\.d\.ts)?$/.test(file)).sort()).toEqual(
      ["LICENSE", "README.md", "package.json", ...sources.map((file) => `dist/${file.slice(0, -2)}js`)].sort(),
    );
    expect(filesIn(join(cloned, "node_modules/weir-sink/dist"))).toEqual(
      filesIn(join(packed, "node_modules/weir-sink/dist")),
    );
  });
});
