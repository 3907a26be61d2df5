import { inSteps } from "../../base/clock.js";
import { batchOf } from "../../base/record.js";
import { Engine } from "../../engine/engine.js";
import type { Checkpoint } from "../checkpoint/checkpoint.js";
import { cutoversIn } from "../checkpoint/definition-versions.js";
import { prepareEngine, type ReadingJob } from "../repair/prepare-engine.js";
import type { Pipeline } from "../source/pipeline.js";

/** An engine in the checkpoint's state, built in small steps so that heartbeats and health checks go on. */
export async function restoreEngine(
  job: ReadingJob,
  state: Checkpoint,
  signal: AbortSignal,
): Promise<{ engine: Engine; pipeline: Pipeline }> {
  const { clock } = job.reading;
  const { core, eras, control, deadLetters } = state;
  const { engine, pipeline } = await prepareEngine(
    job,
    { partitions: core.partitions, cutovers: cutoversIn(eras), control, unpublished: deadLetters },
    (prepared) => new Engine(prepared, job.settings, state, clock.now()),
    signal,
  );
  await pipeline.decoder.prepare?.(batchOf(state.waiting.map((event) => event.record)), signal);
  await inSteps(engine.restore(state), clock, signal);
  return { engine, pipeline };
}
