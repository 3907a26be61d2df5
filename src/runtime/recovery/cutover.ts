import { type PartitionId, partitionName } from "../../base/record.js";
import type { Settings } from "../../config/settings.js";
import { type Cutover, Cutovers } from "../../engine/cutovers.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import type { Decoder } from "../../formats/decoder/decoder.js";
import type { Reading } from "../ports/world.js";
import { openPipeline, type Pipeline } from "../source/pipeline.js";

/** The pipeline, made to pass over what these cutovers left with the closed windows, from these offsets on. */
export async function withCutovers(
  job: { readonly reading: Reading; readonly settings: Settings; readonly pipeline: Pipeline },
  stored: readonly Cutover[],
  starts: readonly (PartitionId & { readonly identity?: string; readonly nextOffset?: number })[],
): Promise<Pipeline> {
  const { reading, settings, pipeline } = job;
  const byName = new Map(starts.map((start) => [partitionName(start), start]));
  const cutovers = new Cutovers();
  const decoders: Decoder[] = [];
  for (const cutover of stored) {
    // The offsets of a topic that was made anew are other records.
    const partitions = cutover.partitions.filter(({ name, identity, readUntil }) => {
      const start = byName.get(name);
      return (start?.identity ?? identity) === identity && (start?.nextOffset ?? 0) < readUntil;
    });
    if (partitions.length === 0) continue;
    const before = await openPipeline(reading, settings, cutover.definition, pipeline.wake);
    pipeline.closed.addEventListener("abort", () => before.close());
    cutovers.add({ ...cutover, partitions }, before, assignerOf(cutover.definition));
    decoders.push(before.decoder);
  }
  if (decoders.length === 0) return pipeline;

  const own = pipeline.decoder;
  const decoder: Decoder = {
    decode: own.decode.bind(own),
    decodeStored: own.decodeStored?.bind(own),
    async prepare(batch, signal) {
      await own.prepare?.(batch, signal);
      if (decoders.every((it) => it.prepare === undefined)) return;
      const first = batch();
      if (!first.next() || first.offset >= cutovers.readUntil(partitionName(first))) return;
      for (const each of decoders) await each.prepare?.(batch, signal);
    },
  };
  return { ...pipeline, decoder, cutovers };
}
