/** Where a job reads on. Its queries share the reading, though each would pause other partitions by itself. */
import type { Position } from "../../base/record.js";
import type { Partition } from "./partition.js";
import type { Watermarks } from "./watermarks.js";

/** How one query stands. */
export interface Demand {
  readonly watermarks: Watermarks;
  /** The partitions that it would read by itself, and the one that it waits for. */
  readonly readable: ReadonlySet<Partition>;
  readonly slowest: Partition | undefined;
  /** For the sake of a query on other topics, it lets a partition come this far. */
  readonly limitMs: number;
}

interface Reader {
  readonly demand: Demand;
  readonly partition: Partition;
}

/** Each partition is read from where the query that has read least of it stands. */
export function alignedPositions(demands: readonly Demand[]): Position[] {
  const readers = new Map<string, Reader[]>();
  for (const demand of demands) {
    for (const partition of demand.watermarks.all) {
      if (partition.presence !== "present") continue;
      if (readers.get(partition.name)?.push({ demand, partition }) === undefined) {
        readers.set(partition.name, [{ demand, partition }]);
      }
    }
  }
  return [...readers.values()].flatMap((all) => {
    const { topic, partition, nextOffset } = all.reduce(lessRead).partition;
    const pausing = all.filter((it) => it.partition.nextOffset === nextOffset && !wants(it));
    const isRead = all.some((reader) => wants(reader) && pausing.every((other) => overrules(reader, other)));
    return isRead ? [{ topic, partition, offset: nextOffset }] : [];
  });
}

function lessRead(a: Reader, b: Reader): Reader {
  return b.partition.nextOffset < a.partition.nextOffset ? b : a;
}

function wants({ demand, partition }: Reader): boolean {
  return demand.readable.has(partition);
}

/**
 * No query waits for a topic that it does not read, within the other's limit. On the same topics the shorter windows
 * set the pace, but the partition that a query waits for is always read, or two queries could wait for each other.
 */
function overrules(wanting: Reader, pausing: Reader): boolean {
  const { slowest, limitMs } = pausing.demand;
  const isForeign = slowest !== undefined && wanting.demand.watermarks.get(slowest) === undefined;
  return isForeign ? pausing.partition.watermarkMs <= limitMs : wanting.demand.slowest === wanting.partition;
}
