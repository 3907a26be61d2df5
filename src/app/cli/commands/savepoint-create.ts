import { sleep, systemClock } from "../../../base/clock.js";
import { HaltError } from "../../../base/errors.js";
import { formatCount, formatSpan } from "../../../base/format.js";
import { lastCheckpoint, refuseIfNoneToSave } from "../../../operations/savepoints/copy.js";
import { nameFault } from "../../../connectors/savepoints/names.js";
import { Savepoints } from "../../../connectors/savepoints/savepoints.js";
import { type Asker, post } from "../../../operations/control/ask.js";
import { connectKafka } from "../../../connectors/wiring/clients.js";
import { storesOf } from "../../../connectors/wiring/wiring.js";
import { peekHeader } from "../../../runtime/shard/whole.js";
import { FOREVER, type Invocation, UsageError } from "./command.js";
import { print } from "../terminal/output.js";

const POLL_MS = 200;
/** Beside its `SHUTDOWN_TIMEOUT`, each replica gets this long to take the task over and read the command. */
const TAKEOVER_MS = 30_000;

export async function run({ settings, operands: [name = ""], options, log }: Invocation): Promise<number> {
  const fault = nameFault(name);
  if (fault !== undefined) throw new UsageError(`${JSON.stringify(name)} cannot name a savepoint: ${fault}.`);
  const savepoints = await Savepoints.open(settings, settings.kafkaGroupId);
  const kafka = options.stop || settings.checkpointDir === undefined ? await connectKafka(settings, log) : undefined;
  try {
    const stores = storesOf(settings, kafka);
    if (options.stop && kafka) {
      // What would keep the savepoint from being taken should show while the job still runs.
      await savepoints.refuseIfTaken(name, FOREVER);
      refuseIfNoneToSave(await peekHeader(stores, FOREVER));
      await stopJob({ settings, kafka, log });
    }
    const { bytes, header } = await lastCheckpoint(stores, FOREVER);
    await savepoints.create(name, bytes, FOREVER);
    const { sequence, takenAtMs } = header;
    const size = formatCount(bytes.length, "byte");
    await print([
      options.json
        ? JSON.stringify({ name, sequence, takenAtMs, bytes: bytes.length })
        : `Saved checkpoint ${sequence} as ${name} (${size}). RESTORE_FROM=${name} starts a job from it.`,
    ]);
    return 0;
  } finally {
    await Promise.all([savepoints.close(), kafka?.close()]);
  }
}

async function stopJob(asker: Asker): Promise<void> {
  const { settings, kafka, log } = asker;
  const replicas = await kafka.owners(FOREVER);
  if (replicas === 0) return log.info({}, "The job is stopped already.");
  await post(asker, [{ kind: "stop" }], FOREVER);
  log.info({}, `Waiting for ${formatCount(replicas, "replica")} to stop.`);
  const limitMs = replicas * (settings.shutdownTimeoutMs + TAKEOVER_MS);
  for (const startMs = Date.now(); (await kafka.owners(FOREVER)) > 0; await sleep(systemClock, POLL_MS, FOREVER)) {
    if (Date.now() - startMs < limitMs) continue;
    throw new HaltError(
      `The job still runs ${formatSpan(limitMs)} after it was asked to stop, and no savepoint was taken. If something ` +
        "restarts its replicas, as Kubernetes does, stop them there and then create the savepoint without --stop.",
    );
  }
}
