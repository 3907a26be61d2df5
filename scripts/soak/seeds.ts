// The simulator's seeds, in one process for each core.
import { once } from "node:events";
import { availableParallelism } from "node:os";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { spawnTethered } from "../../test/stack/index.js";
import type { Score } from "./score.js";

/** A process of the simulator grows with each seed, and tells of its findings only after this many. */
const SEEDS_PER_PROCESS = 1000;

const CLI = fileURLToPath(new URL("../../test/simulator/cli.ts", import.meta.url));
/** The simulator makes much short-lived garbage. */
const COMMAND = [process.execPath, "--max-semi-space-size=64", "--import", "tsx", CLI];

export interface Sweep {
  readonly from: number;
  readonly count: number;
  /** The seeds that are under way then are given up. */
  readonly untilMs: number;
  readonly onProgress: () => void;
}

export async function runSeeds({ from, count, untilMs, onProgress }: Sweep, score: Score): Promise<void> {
  const cores = availableParallelism();
  const step = Math.min(SEEDS_PER_PROCESS, Math.ceil(count / cores));
  let given = 0;
  const work = async (): Promise<void> => {
    while (given < count && Date.now() < untilMs) {
      const [first, size] = [from + given, Math.min(step, count - given)];
      given += size;
      await runProcess(first, size, untilMs, score);
      onProgress();
    }
  };
  await Promise.all(Array.from({ length: cores }, work));
}

async function runProcess(from: number, count: number, untilMs: number, score: Score): Promise<void> {
  const child = spawnTethered([...COMMAND, `--from=${from}`, `--seeds=${count}`], {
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
