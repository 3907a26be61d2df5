import assert from "node:assert/strict";
import type { Lane } from "../lane.js";

/** Starts a replica of a stopped job, which must refuse to run, and say why. Shards that are not at fault may run until then. */
export async function expectRefusal(lane: Lane, reason: RegExp): Promise<void> {
  const replica = lane.replicas[0]!;
  const sentBefore = lane.influx.recorder.writes.length;
  replica.start();
  replica.mayEnd = true;
  const isWhole = lane.shards === 1;
  await lane.waitFor(`the refusal ${reason}`, () => !replica.process.running || (isWhole && replica.ownsSinceMs));
  assert(!replica.process.running, `The job runs, and should have stopped with ${reason}.`);
  const { code, stderr } = await replica.process.exit;
  assert.equal(code, 1);
  assert.match(stderr, reason);
  if (isWhole) assert.equal(lane.influx.recorder.writes.length, sentBefore, "The job wrote before it refused to run.");
}
