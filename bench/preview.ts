// What the benchmarks that need no server share.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { buildWeir } from "../test/support/build.js";
import { cleanUp, onEnd } from "../test/support/index.js";

const REPORT_CPU = "data:text/javascript,process.on('exit',()=>console.error(JSON.stringify(process.cpuUsage())))";

/** Builds Weir, unless WEIR_TEST_CLI names a build, and leaves nothing behind. */
export async function withBuild(work: () => void): Promise<void> {
  try {
    if (process.env.WEIR_TEST_CLI === undefined) {
      const build = await buildWeir();
      onEnd(() => build.remove());
    }
    work();
  } finally {
    await cleanUp();
  }
}

/** The lines that `weir preview` prints for a file, and what it cost. It must exit 0. */
export function preview(file: string, env: Record<string, string>): { lines: string; cpuSeconds: number } {
  const command = ["--import", REPORT_CPU, process.env.WEIR_TEST_CLI!, "preview", file, "--output", "line"];
  const { status, stdout, stderr } = spawnSync(process.execPath, command, {
    env,
    encoding: "utf8",
    maxBuffer: 2 ** 30,
  });
  assert.equal(status, 0, stderr);
  const { user, system } = JSON.parse(stderr.trim().split("\n").at(-1)!) as NodeJS.CpuUsage;
  return { lines: stdout, cpuSeconds: (user + system) / 1e6 };
}
