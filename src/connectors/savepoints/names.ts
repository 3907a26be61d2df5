import { createHash } from "node:crypto";
import type { Occasion } from "../../runtime/ports/world.js";

const NAME = /^[a-z\d][\w.-]{0,199}$/i;
const AUTOMATIC = /^auto-(.+)-\d{8}T\d{9}Z-[a-z-]+$/;
const LABEL = /^[\w.-]{1,100}$/;

export function isName(text: string): boolean {
  return NAME.test(text);
}

/** Why a user cannot give a new savepoint this name, if that is so. */
export function nameFault(name: string): string | undefined {
  if (!isName(name))
    return "use up to 200 letters, digits, dots, dashes and underscores, beginning with a letter or digit";
  return /^auto-/i.test(name)
    ? "names that begin with auto- are for those that Weir takes and deletes itself"
    : undefined;
}

/** How a job appears in its automatic savepoints' names, so that several jobs can share one place. */
export function jobLabel(groupId: string | undefined, checkpointFolder: string): string {
  if (groupId !== undefined && LABEL.test(groupId)) return groupId;
  const hash = createHash("sha256").update(groupId ?? checkpointFolder);
  return `job-${hash.digest("hex").slice(0, 8)}`;
}

/** One job's names sort by their time. */
export function automaticName(label: string, timeMs: number, occasion: Occasion): string {
  return `auto-${label}-${new Date(timeMs).toISOString().replace(/[-:.]/g, "")}-${occasion}`;
}

/** The label of the job that took it; `undefined` for a savepoint that a user named. */
export function takenBy(name: string): string | undefined {
  return AUTOMATIC.exec(name)?.[1];
}
