// The simulator's seeds, in one process for each core.
import { once } from "node:events";
import { createRequire } from "node:module";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { run, spawnTethered, tetherFolder } from "../../test/stack/processes.js";
import { onEnd } from "../../test/support/index.js";
import type { Score } from "./score.js";

/** A process of the simulator grows with each seed, and tells of its findings only after this many. */
const SEEDS_PER_PROCESS = 1000;

const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** Gives the command that runs the simulator. It is compiled first, since it is slower under tsx. */
async function buildSimulator(): Promise<string[]> {
  const build = tetherFolder(join(ROOT, `.test-build-seeds-${process.pid}`));
  onEnd(() => build.remove());
  const tsc = createRequire(import.meta.url).resolve("typescript/bin/tsc");
  const flags = ["--ignoreConfig", "--noCheck", "--module", "nodenext", "--target", "es2023"];
  const paths = ["--rootDir", ".", "--outDir", build.path, "test/simulator/cli.ts"];
  await run(process.execPath, [tsc, ...flags, ...paths], { cwd: ROOT });
  // It makes much short-lived garbage.
  return [process.execPath, "--max-semi-space-size=64", join(build.path, "test/simulator/cli.js")];
}

export interface Sweep {
  readonly from: number;
  readonly count: number;
  /** The seeds that are under way then are given up. */
  readonly untilMs: number;
  readonly onProgress: () => void;
}

export async function runSeeds({ from, count, untilMs, onProgress }: Sweep, score: Score): Promise<void> {
  const command = await buildSimulator();
  const cores = availableParallelism();
  const step = Math.min(SEEDS_PER_PROCESS, Math.ceil(count / cores));
  let given = 0;
  const work = async (): Promise<void> => {
    while (given < count && Date.now() < untilMs) {
      const [first, size] = [from + given, Math.min(step, count - given)];
      given += size;
      await runProcess(command, first, size, untilMs, score);
      onProgress();
    }
  };
  await Promise.all(Array.from({ length: cores }, work));
}

async function runProcess(
  command: string[],
  from: number,
  count: number,
  untilMs: number,
  score: Score,
): Promise<void> {
  const child = spawnTethered([...command, `--from=${from}`, `--seeds=${count}`], {
    stdio: ["ignore", "pipe", "inherit"],
  });
  const timeUp = setTimeout(() => child.kill("SIGKILL"), untilMs - Date.now());
  const findings: string[] = [];
  let done = 0;
  createInterface(child.stdout!).on("line", (line) => {
    const progress = /^(\d+) of \d+ seeds/.exec(line);
    if (progress === null) findings.push(line);
    else done = Number(progress[1]);
  });
  await once(child, "close");
  clearTimeout(timeUp);
  score.seeds += done;
  if (findings.length > 0 || (child.exitCode !== 0 && !child.killed)) {
    score.fail(`seeds-from-${from}`, findings.join("\n") || `It ended with ${child.exitCode ?? child.signalCode}.`);
  }
}
