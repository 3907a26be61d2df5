import { once } from "node:events";
import { readFileSync } from "node:fs";
import { spawnTethered } from "../test/stack/processes.js";
import {
  createDatabase,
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
const RUN_LIMIT_MS = 10 * 60_000;
const TICKS_PER_SECOND = 100;

export interface Run {
  readonly events: number;
  readonly seconds: number;
  readonly cpuSeconds: number;
  readonly peakMb: number;
  readonly firstPointSeconds: number;
  readonly checkpoints: readonly CheckpointFigures[];
  readonly log: string;
}

/** The contender exited with an error, or its points were wrong. Its time does not count. */
export class Disqualified extends Error {}

/** The user and system time of all the children that have ended, threads included. */
function childrenCpuSeconds(): number {
  const fields = readFileSync("/proc/self/stat", "utf8").split(") ")[1]!.split(" ");
  return (Number(fields[13]) + Number(fields[14])) / TICKS_PER_SECOND;
}

function peakMbOf(pid: number): number {
  try {
    return Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1] ?? 0) / 1024;
  } catch (error) {
    if (["ENOENT", "ESRCH"].includes((error as NodeJS.ErrnoException).code ?? "")) return 0;
    throw error;
  }
}

/** Runs a contender over a workload, from its start to its exit, and checks what InfluxDB then holds. */
export async function measure(contender: Contender, workload: Workload, influx: InfluxServer): Promise<Run> {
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

  const [cpuBefore, startedMs] = [childrenCpuSeconds(), performance.now()];
  const elapsed = () => (performance.now() - startedMs) / 1000;
  const child = spawnTethered(command, {
    stdio: ["ignore", "ignore", "pipe"],
    cwd: folder,
    env: { PATH: process.env.PATH, ...env },
  });
  let [log, peakMb, firstPointSeconds] = ["", 0, Infinity];
  child.stderr!.on("data", (text) => (log += text));
  const sampler = setInterval(() => {
    peakMb = Math.max(peakMb, peakMbOf(child.pid!));
    if (recorder.writes.length > 0) firstPointSeconds = Math.min(firstPointSeconds, elapsed());
    if (elapsed() * 1000 > RUN_LIMIT_MS) child.kill("SIGKILL");
  }, SAMPLE_MS);
  await once(child, "exit");
  const [seconds, cpuSeconds] = [elapsed(), childrenCpuSeconds() - cpuBefore];
  clearInterval(sampler);
  await recorder.close();

  const stored = (await database.points("playback")).filter(({ tags }) => tags.stream_id !== "end");
  await database.query(`DROP DATABASE "${database.name}"`);
  await dropTopicsOf(group, workload.brokers);
  if (child.exitCode !== 0)
    throw new Disqualified(`${contender.name} ended with ${child.exitCode ?? child.signalCode}:\n${log.slice(-2000)}`);
  const differences = diffPoints(stored, workload.expected);
  if (differences.length > 0)
    throw new Disqualified(`${contender.name} has ${differences.length} wrong points, such as ${differences[0]}`);
  const checkpoints = contender.checkpoints(log);
  return {
    events: workload.events,
    seconds,
    cpuSeconds,
    peakMb,
    firstPointSeconds: Math.min(firstPointSeconds, seconds),
    checkpoints,
    log,
  };
}

async function dropTopicsOf(group: string, brokers: string[]): Promise<void> {
  await withAdmin(
    async (admin) => {
      const topics = (await admin.listTopics()).filter((topic) => topic.startsWith(group));
      if (topics.length > 0) await admin.deleteTopics({ topics });
    },
    { brokers },
  );
}
