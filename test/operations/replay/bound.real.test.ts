import { expect, it } from "vitest";
import { produce } from "../../support/index.js";
import { event, run, sumsJob } from "../../support/sums-job.js";

it("refuses more letters than MAX_MEMORY allows, from the topic or a file", async () => {
  const { topic, env } = await sumsJob();
  const late = Array.from({ length: 350 }, () => event(10, "a"));
  await produce(topic, [event(0, "a"), event(70, "a"), ...late]);
  await run(["run", "--drain"], env);
  const tight = { ...env, MAX_MEMORY: "1MiB" };
  const lines = late.map((_, at) => JSON.stringify({ id: `${topic}:0:${at + 2}:0`, value: null }));
  const both = [run(["dlq", "replay"], tight, 1), run(["dlq", "replay", "-"], tight, 1, lines.join("\n"))];
  for (const { stderr } of await Promise.all(both))
    expect(stderr).toContain("Nothing was replayed: one replay takes at most 349 dead letters.");
});
