import { type Clock, inSteps } from "../../base/clock.js";
import { batchOf, partitionName } from "../../base/record.js";
import type { Settings } from "../../config/settings.js";
import { Engine } from "../../engine/engine.js";
import type { CoreSnapshot } from "../../engine/state/state.js";
import type { Checkpoint } from "../checkpoint/checkpoint.js";
import { withoutReplaced } from "../commands/replays.js";
import type { Journal } from "../ports/world.js";
import { lettersIn } from "../repair/recompute.js";
import type { Pipeline } from "../source/pipeline.js";

/** An engine in the state of `snapshot`, built in small steps so that heartbeats and health checks go on. */
export async function restoreEngine(
  snapshot: CoreSnapshot & Partial<Pick<Checkpoint, "deadLetters" | "control">>,
  job: { readonly pipeline: Pipeline; readonly settings: Settings; readonly clock: Clock; readonly journal?: Journal },
  signal: AbortSignal,
): Promise<Engine> {
  const { pipeline, settings, clock, journal } = job;
  const kept = snapshot.control?.keptReplays;
  const decoder =
    kept && journal
      ? await withoutReplaced(pipeline.decoder, snapshot.core, kept, { journal, clock }, signal)
      : pipeline.decoder;
  const engine = new Engine({ ...pipeline, decoder }, settings, snapshot, clock.now());
  await pipeline.decoder.prepare?.(batchOf(snapshot.waiting.map((event) => event.record)), signal);
  await inSteps(engine.restore(snapshot), clock, signal);

  const rereading = new Map(
    engine.watermarks.all
      .filter((it) => Math.max(it.rereadUntil, engine.frontEnd.cutovers.readUntil(it.name)) > it.nextOffset)
      .map((it) => [it.name, it]),
  );
  if (rereading.size === 0) return engine;
  // Those in the checkpoint may not have been published yet.
  for (const letter of snapshot.deadLetters ?? []) engine.frontEnd.rejected.note(letter);
  if (journal === undefined) return engine;
  for await (const letter of lettersIn(journal, clock, signal, snapshot.control?.voidUntilMs)) {
    const { origin } = letter;
    if (origin && origin.offset >= (rereading.get(partitionName(origin))?.nextOffset ?? Infinity))
      engine.frontEnd.rejected.note(letter);
  }
  return engine;
}
