import { expect, it } from "vitest";
import { produce } from "../../support/index.js";
import { event, run, sumsJob } from "../../support/sums-job.js";

it("refuses more letters than MAX_MEMORY allows, from the topic or a file", async () => {
  const { topic, env } = await sumsJob();
  await produce(topic, [event(0, "a"), event(70, "a"), event(10, "a"), event(11, "a"), event(12, "a")]);
  await run(["run", "--drain"], env);
  const tight = { ...env, MAX_MEMORY: "8KiB" };
  const lines = [2, 3, 4].map((offset) => JSON.stringify({ id: `${topic}:0:${offset}:0`, value: null }));
  const both = [run(["dlq", "replay"], tight, 1), run(["dlq", "replay", "-"], tight, 1, lines.join("\n"))];
  for (const { stderr } of await Promise.all(both))
    expect(stderr).toContain("Nothing was replayed: one replay takes at most 2 dead letters.");
});
