import { batchOf, partitionName, viewOf } from "../../base/record.js";
import type { Engine } from "../../engine/engine.js";
import { splitWhere } from "../../engine/operator/lookups.js";
import type { PartitionSpan } from "../ports/ports.js";
import type { Reading } from "../ports/world.js";
import type { Pipeline } from "./pipeline.js";
import { scan } from "./scan.js";

const PARTITIONS_MAX = 4;
const RECORDS_MAX = 500;

/**
 * A task that only finishes a drain or takes in a replay may have nothing but bad keys to look up, and they look like an
 * outage. The keys of the events that the job read last can tell the two apart.
 */
export async function findHealthProbes(
  reading: Reading,
  pipeline: Pipeline,
  engine: Engine,
  signal: AbortSignal,
): Promise<void> {
  const { decoder, lookups } = pipeline;
  const filters = pipeline.queries.map((query) => splitWhere({ query, lookups }).beforeLookup);
  const all = engine.queries.flatMap(({ watermarks }) => watermarks.all);
  const read = all.filter(({ nextOffset }) => nextOffset > 0).slice(0, PARTITIONS_MAX);
  const ends = new Map(read.map(({ name, nextOffset }) => [name, nextOffset]));
  const tail = (span: PartitionSpan): [number, number] => {
    const end = ends.get(partitionName(span)) ?? 0;
    return [end - RECORDS_MAX, end];
  };
  for await (const record of scan((wake) => reading.source(wake), reading.clock, signal, tail)) {
    if (record.value === null) continue;
    await decoder.prepare?.(batchOf([record]), signal);
    decoder.decode(viewOf(record), {
      event: (row) => void (filters.some((keeps) => keeps(row) === true) && lookups?.suggest(row)),
      fault: () => undefined,
    });
  }
}
