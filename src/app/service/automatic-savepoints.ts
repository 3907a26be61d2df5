import { HaltError, isAbort, TaskError } from "../../base/errors.js";
import { formatSpan } from "../../base/format.js";
import { leads } from "../../runtime/task/replica.js";
import type { Occasion, SavepointStore } from "../../runtime/ports/world.js";
import type { BackgroundService, ServiceContext } from "./background-services.js";
import { lastCheckpoint } from "../../operations/savepoints/copy.js";

/** With the default `SHUTDOWN_TIMEOUT`, this stays within the 30 seconds that Kubernetes gives a pod. */
const LAST_SAVEPOINT_MS = 7000;

const ALERT = "savepoint";
const REMEDY = "The job and its checkpoints are not affected. Mend the cause, then run `weir savepoint create`.";

/** Takes the savepoints of the replica that has task 0: those of `SAVEPOINT_CRON`, and one at a clean stop. */
export async function startSavepoints(service: ServiceContext): Promise<BackgroundService> {
  const { world, replica, alerts } = service;
  const { settings, log } = service.options;
  const closing = new AbortController();
  let taking: Promise<void> | undefined;

  function fail(cause: string): void {
    const what = `An automatic savepoint failed. ${cause}`;
    log.error({}, `${what} ${REMEDY}`);
    alerts.raise(ALERT, { what, remedy: REMEDY });
  }

  async function take(occasion: Occasion, signal: AbortSignal): Promise<void> {
    try {
      const { bytes, header } = await lastCheckpoint(world, signal);
      const name = await (world.savepoints as SavepointStore).keep(bytes, occasion, signal);
      log.info({ savepoint: name }, `Kept checkpoint ${header.sequence} as savepoint ${name}.`);
      alerts.resolve(ALERT, "Savepoints are taken again");
    } catch (error) {
      if (error instanceof TaskError || error instanceof HaltError) fail(error.message);
      else if (!isAbort(error, signal)) throw error;
      else if (occasion === "stop") fail(`It did not end within ${formatSpan(LAST_SAVEPOINT_MS)} of the stop.`);
    }
  }

  // Not awaited, because node-cron would swallow a bug that must crash the process.
  function takeScheduled(): void {
    if (!leads(replica.status())) return;
    taking ??= take("scheduled", closing.signal).finally(() => (taking = undefined));
  }

  const { savepointCron } = settings;
  const unschedule =
    savepointCron === undefined ? undefined : (await import("./schedule.js")).onSchedule(savepointCron, takeScheduled);

  return {
    async close(clean) {
      await unschedule?.();
      closing.abort();
      await taking;
      const [first] = replica.status().tasks;
      if (clean && first?.shard === 0 && first.own?.checkpointing.enabled === true) {
        await take("stop", AbortSignal.timeout(LAST_SAVEPOINT_MS));
      }
    },
  };
}
