// Runs a command of Weir, and reads what it has cost.
import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { buildWeir } from "../test/support/build.js";
import { cleanUp, onEnd } from "../test/support/index.js";

const REPORT = "data:text/javascript,process.on('exit',()=>console.error(JSON.stringify(process.resourceUsage())))";

export interface Finished {
  readonly stdout: string;
  readonly logLines: readonly string[];
  readonly cpuSeconds: number;
  readonly peakMb: number;
}

/** Builds Weir, unless WEIR_TEST_CLI names a build, and leaves nothing behind. */
export async function withBuild(work: () => Promise<void>): Promise<void> {
  try {
    if (process.env.WEIR_TEST_CLI === undefined) {
      const build = await buildWeir();
      onEnd(() => build.remove());
    }
    await work();
  } finally {
    await cleanUp();
  }
}

/** It must exit 0. */
export async function runWeir(args: readonly string[], env: NodeJS.ProcessEnv, cwd?: string): Promise<Finished> {
  const command = ["--import", REPORT, process.env.WEIR_TEST_CLI!, ...args];
  const { stdout, stderr } = await promisify(execFile)(process.execPath, command, { env, cwd, maxBuffer: 2 ** 29 });
  const logLines = stderr.trim().split("\n");
  const { userCPUTime, systemCPUTime, maxRSS } = JSON.parse(logLines.pop()!) as NodeJS.ResourceUsage;
  return { stdout, logLines, cpuSeconds: (userCPUTime + systemCPUTime) / 1e6, peakMb: maxRSS / 1024 };
}

export function preview(file: string, env: NodeJS.ProcessEnv): Promise<Finished> {
  return runWeir(["preview", file, "--output", "line"], env);
}
