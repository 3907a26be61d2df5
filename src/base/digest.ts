import { createHash } from "node:crypto";

/** Tells values apart by their JSON, without holding it. */
export function shortDigest(value: unknown): string {
  return createHash("sha256").update(JSON.stringify(value)).digest("hex").slice(0, 16);
}
