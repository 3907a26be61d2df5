import { run } from "../../test/support/sums-job.js";
import { printHead, printRow } from "../figures.js";
import { cpuSecondsOf } from "../measure.js";
import { checkpointsOf, largeJob } from "./large-job.js";

const MINUTE_MS = 60_000;

export async function benchWindowOrder(): Promise<void> {
  printHead("Open windows", "CPU-seconds, oldest first", "Newest first");
  for (const windows of [4000, 40_000]) {
    const seconds: number[] = [];
    for (const minuteOf of [(at: number) => at - windows, (at: number) => -at]) {
      const job = await largeJob(1, { WINDOW_SIZE: "1m", WINDOW_GRACE: "30d", LOG_LEVEL: "warn" });
      await job.send(windows, (at) => minuteOf(at) * MINUTE_MS);
      const before = cpuSecondsOf("self", "children");
      await job.expectExact();
      seconds.push(cpuSecondsOf("self", "children") - before);
    }
    printRow(windows, ...seconds);
  }
}

/** Each late event is of another closed window. An open one holds 400,000 ids. */
export async function benchReplay(): Promise<void> {
  printHead("Windows to repair", "Checkpoints", "The job's CPU-seconds");
  for (const windows of [40, 400]) {
    const job = await largeJob(1, { WINDOW_SIZE: "1m", WINDOW_GRACE: "0s" });
    await job.send(windows, (at) => at * MINUTE_MS);
    await job.send(400_000, () => windows * MINUTE_MS);
    await job.send(windows, (at) => at * MINUTE_MS);
    const running = job.start();
    await job.caughtUp(running);
    await running.waitFor(async () => (await job.status()).ledger?.written === windows);
    const spent = () => [checkpointsOf(running).length, cpuSecondsOf(running.process.pid!, "own")];
    const before = spent();
    await run(["dlq", "replay", "--reason", "late"], job.env);
    await running.waitFor(async () => (await job.status()).pendingRepairs === 0);
    const after = spent();
    await running.stop();
    await job.expectExact();
    printRow(windows, ...after.map((figure, at) => figure - before[at]!));
  }
}
