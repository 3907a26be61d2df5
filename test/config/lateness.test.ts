import { expect, test } from "vitest";
import { faultsOf, read } from "./read.js";

const SESSIONS = "SELECT count() AS n INTO visits GROUP BY session(30m), user";
const OUTER_SESSIONS =
  "SELECT sum(n) AS n INTO visits FROM (SELECT count() AS n GROUP BY time(1m), user) GROUP BY session(30m), user";
const OF_SESSIONS =
  "SELECT count() AS n INTO visits FROM (SELECT count() AS n GROUP BY session(30m), user) GROUP BY time(1h)";

test.for([
  [{ QUERIES: `SELECT count() AS n INTO views GROUP BY time(1m); ${SESSIONS}` }, /session\(\).*WINDOW_GRACE/],
  [{ QUERIES: OUTER_SESSIONS }, /session\(\).*WINDOW_GRACE/],
  [{ QUERIES: OF_SESSIONS }, /session\(\).*WINDOW_GRACE/],
] as const)("ALLOWED_LATENESS is refused with %j", ([env, message]) => {
  const faults = (ALLOWED_LATENESS: string) => faultsOf(() => read({ ...env, ALLOWED_LATENESS }));
  expect(faults("6h")).toEqual([expect.stringMatching(new RegExp(`^ALLOWED_LATENESS: .*${message.source}`))]);
  expect(faults("off")).toEqual([]);
});

test("ALLOWED_LATENESS needs checkpoints", () => {
  const faults = faultsOf(() => read({ CHECKPOINT_ENABLED: "false", ALLOWED_LATENESS: "6h" }));
  expect(faults).toEqual([expect.stringMatching(/^CHECKPOINT_ENABLED: .*ALLOWED_LATENESS needs its checkpoints/)]);
});
