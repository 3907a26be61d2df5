import { once } from "node:events";
import { readFileSync } from "node:fs";
import { spawnTethered } from "../test/stack/processes.js";
import {
  createDatabase,
  type Database,
  diffPoints,
  emptyFolder,
  type InfluxServer,
  startRecorder,
  uniqueName,
  withAdmin,
} from "../test/support/index.js";
import type { CheckpointFigures, Contender } from "./contenders.js";
import type { Workload } from "./workload.js";

const SAMPLE_MS = 20;
const RUN_LIMIT_MS = 30 * 60_000;
const TICKS_PER_SECOND = 100;

export interface Run {
  readonly events: number;
  readonly seconds: number;
  readonly cpuSeconds: number;
  /** Of each process, as last sampled. */
  readonly cpuSecondsEach: readonly number[];
  /** Of the largest process. */
  readonly peakMb: number;
  readonly firstPointSeconds: number;
  readonly checkpoints: readonly CheckpointFigures[];
  readonly log: string;
}

/** One with too many points to hold. It asks InfluxDB itself whether they are right. */
export interface SummedWorkload extends Pick<Workload, "events" | "brokers" | "topic" | "partitions"> {
  differencesIn(database: Database): Promise<string[]>;
}

/** The contender exited with an error, or its points were wrong. Its time does not count. */
export class Disqualified extends Error {}

/** Empty once the process has gone. */
function procFile(pid: number | "self", name: string): string {
  try {
    return readFileSync(`/proc/${pid}/${name}`, "utf8");
  } catch (error) {
    if (["ENOENT", "ESRCH"].includes((error as NodeJS.ErrnoException).code ?? "")) return "";
    throw error;
  }
}

/** User and system time, threads included: the process's own, or that of its children that have ended. */
export function cpuSecondsOf(pid: number | "self", whose: "own" | "children"): number {
  const fields = procFile(pid, "stat").split(") ")[1]?.split(" ") ?? [];
  const [user = 0, system = 0] = fields.slice(whose === "own" ? 11 : 13);
  return (Number(user) + Number(system)) / TICKS_PER_SECOND;
}

export function peakMbOf(pid: number): number {
  return Number(/VmHWM:\s*(\d+)/.exec(procFile(pid, "status"))?.[1] ?? 0) / 1024;
}

/** Runs a contender over a workload, from its start to its exit, and checks what InfluxDB then holds. */
export async function measure(
  contender: Contender,
  workload: Workload | SummedWorkload,
  influx: InfluxServer,
): Promise<Run> {
  const database = await createDatabase(influx);
  const recorder = await startRecorder(influx.url);
  const [folder, group] = [emptyFolder(), uniqueName("bench")];
  const { command, env } = contender.launch({
    workload,
    group,
    influxUrl: recorder.url,
    database: database.name,
    folder,
  });

  const [cpuBefore, startedMs] = [cpuSecondsOf("self", "children"), performance.now()];
  const elapsed = () => (performance.now() - startedMs) / 1000;
  const children = Array.from({ length: contender.processes ?? 1 }, () =>
    spawnTethered(command, {
      stdio: ["ignore", "ignore", "pipe"],
      cwd: folder,
      env: { PATH: process.env.PATH, ...env },
    }),
  );
  const cpuSecondsEach = children.map(() => 0);
  let [log, peakMb, firstPointSeconds] = ["", 0, Infinity];
  for (const child of children) child.stderr!.on("data", (text) => (log += text));
  const sampler = setInterval(() => {
    for (const [at, child] of children.entries()) {
      peakMb = Math.max(peakMb, peakMbOf(child.pid!));
      cpuSecondsEach[at] = Math.max(cpuSecondsEach[at]!, cpuSecondsOf(child.pid!, "own"));
      if (elapsed() * 1000 > RUN_LIMIT_MS) child.kill("SIGKILL");
    }
    if (recorder.writes.length > 0) firstPointSeconds = Math.min(firstPointSeconds, elapsed());
  }, SAMPLE_MS);
  await Promise.all(children.map((child) => once(child, "exit")));
  const [seconds, cpuSeconds] = [elapsed(), cpuSecondsOf("self", "children") - cpuBefore];
  clearInterval(sampler);
  await recorder.close();

  const differences = await ("expected" in workload
    ? differencesIn(database, workload)
    : workload.differencesIn(database));
  await database.query(`DROP DATABASE "${database.name}"`);
  await dropTopicsOf(group, workload.brokers);
  const child = children.find(({ exitCode }) => exitCode !== 0);
  if (child !== undefined)
    throw new Disqualified(`${contender.name} ended with ${child.exitCode ?? child.signalCode}:\n${log.slice(-2000)}`);
  if (differences.length > 0)
    throw new Disqualified(`${contender.name} has ${differences.length} wrong points, such as ${differences[0]}`);
  const checkpoints = contender.checkpoints(log);
  return {
    events: workload.events,
    seconds,
    cpuSeconds,
    cpuSecondsEach,
    peakMb,
    firstPointSeconds: Math.min(firstPointSeconds, seconds),
    checkpoints,
    log,
  };
}

export async function differencesIn(database: Database, { expected }: Pick<Workload, "expected">): Promise<string[]> {
  const measurements = [...new Set(expected.map(({ measurement }) => measurement))];
  const all = await Promise.all(measurements.map((name) => database.points(name)));
  return diffPoints(
    all.flat().filter(({ tags }) => tags.stream_id !== "end"),
    expected,
  );
}

export async function dropTopicsOf(group: string, brokers: string[]): Promise<void> {
  await withAdmin(
    async (admin) => {
      const topics = (await admin.listTopics()).filter((topic) => topic.startsWith(group));
      if (topics.length > 0) await admin.deleteTopics({ topics });
    },
    { brokers },
  );
}
