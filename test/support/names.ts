import { randomBytes } from "node:crypto";

/** A name that no other test or run uses, fit for a topic, a group or a database. */
export function uniqueName(prefix = "test"): string {
  return `${prefix}-${randomBytes(5).toString("hex")}`;
}
