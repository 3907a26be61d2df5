import type { InfluxSinkSnapshot } from "./influx-sink.js";

const SNAPSHOT_VERSION = 1;

export function snapshotOf(descriptorId: string, lines: readonly string[]): InfluxSinkSnapshot {
  return { version: SNAPSHOT_VERSION, descriptorId, lines };
}

/** Why the sink with this id cannot restore `snapshot`, if it cannot. */
export function snapshotFault(snapshot: unknown, descriptorId: unknown): string | undefined {
  const { version, descriptorId: owner, lines } = (snapshot ?? {}) as Record<string, unknown>;
  if (typeof version === "number" && version > SNAPSHOT_VERSION) {
    return `is a snapshot of format ${version}, and this release reads up to ${SNAPSHOT_VERSION}; upgrade weir-sink`;
  }
  const hasLines = Array.isArray(lines) && lines.every((line) => typeof line === "string" && line !== "");
  if (version !== SNAPSHOT_VERSION || typeof owner !== "string" || !hasLines) {
    return "is not a snapshot; give the object that snapshot() returned, parsed if it was stored as JSON";
  }
  if (owner !== descriptorId) return `is a snapshot of the sink ${JSON.stringify(owner)}; build with that descriptorId`;
  return undefined;
}
