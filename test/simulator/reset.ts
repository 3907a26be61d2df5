// The steps of `weir reset --yes`, on the simulated ports.
import { definitionsOf } from "../../src/config/definitions.js";
import { encodeCheckpoint } from "../../src/runtime/checkpoint/codec.js";
import { offsetsAfter } from "../../src/runtime/checkpoint/offset-metadata.js";
import { FencedCheckpointStore } from "../../src/runtime/recovery/fenced-store.js";
import { findRecoveredState } from "../../src/runtime/recovery/recovered-state.js";
import { reset } from "../../src/runtime/recovery/reset.js";
import { Rescaler } from "../../src/runtime/shard/rescaler.js";
import { openPipeline } from "../../src/runtime/source/pipeline.js";
import { findStarts } from "../../src/runtime/source/start.js";
import type { Cluster } from "./cluster.js";
import { NEVER } from "./state.js";

/** Has a job that is stopped start again from the earliest offsets, with the queries that were last deployed. */
export async function resetJob(cluster: Cluster, { rewrite = false } = {}): Promise<void> {
  const { settings, outside, operator, kafka, deploys } = cluster;
  const reading = { ...cluster.inputOf(outside), report: () => undefined };
  const definitions = definitionsOf(settings);
  const pipeline = await openPipeline(reading, settings, definitions, () => undefined);
  const source = reading.source(() => undefined);
  const store = new FencedCheckpointStore(operator, undefined);
  const rescaler = new Rescaler(operator, store);
  const read = async () => rescaler.whole(await store.read(true, NEVER), NEVER);
  const found = await findRecoveredState({ world: reading, source, definitions }, read, NEVER);
  const starts = await findStarts({ reading, settings, source, pipeline }, "earliest", NEVER);
  const nowMs = outside.clock.now();
  const { commandsEnd } = kafka;
  const begun = reset(found, { starts, definitions, rewrite, groupId: settings.kafkaGroupId, nowMs, commandsEnd });
  const control = { ...begun.control, shards: settings.shards > 1 ? settings.shards : undefined };
  const state = { ...begun, control, sequence: found.sequence + 1, takenAtMs: nowMs };
  deploys.launched(outside);
  if (found.kind === "checkpoint")
    deploys.kept(outside, (await encodeCheckpoint(found.state, outside.clock)).bytes, "before-reset");
  await store.commit(state, [], NEVER);
  await reading.offsets!.commit(offsetsAfter(state), NEVER);
  pipeline.close();
  await Promise.all([source.close(), store.close(), rescaler.close()]);
}
