import { formatDuration, parseDuration } from "../../base/duration.js";
import { GRACE_ADVISED_MAX_MS } from "./lateness.js";

const GRACES = "0 1s 2s 5s 10s 20s 30s 1m 2m 3m 5m 10m 15m 20m 30m 45m 1h 90m 2h 3h 4h 6h 9h 12h 18h 30h 2d 3d 5d";
const GRACES_MS = GRACES.split(" ").map((it) => parseDuration(it) as number);
/** The next sample will not be quite like this one. */
const ROOM = 1.25;

/** From here on, a grace delays every point by more than a dashboard can bear. */
const LONG_GRACE_MS = 3_600_000;

/** The setting by which a job waits this long for events. One that allows lateness does so with no delay. */
export function settingToWait(waitMs: number, allowsLateness: boolean): string {
  return `${allowsLateness ? "ALLOWED_LATENESS" : "WINDOW_GRACE"}=${formatDuration(waitMs)}`;
}

/** A sentence to follow the advice of a long grace, or nothing. */
export function orLateness(waitMs: number, allowsLateness: boolean): string {
  if (allowsLateness || waitMs < LONG_GRACE_MS) return "";
  return ` Or set ${settingToWait(waitMs, true)}, which writes points on time and again when they change.`;
}

/** The round grace to advise for events that trail by this much. */
export function graceFor(lagMs: number): number {
  return GRACES_MS.find((it) => it >= lagMs * ROOM) ?? GRACE_ADVISED_MAX_MS;
}
