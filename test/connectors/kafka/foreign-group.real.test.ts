import { describe, expect, it } from "vitest";
import { kafkaClient, weir, withAdmin } from "../../support/index.js";
import { ledgerOf, seconds, sums, sumsJob } from "../../support/traffic.js";

/** A job whose group id is that of a program which stopped at second 90. */
async function replacing(settings: Record<string, string> = {}) {
  const job = await sumsJob(settings, { partitions: 2 });
  const groupId = job.group;
  await job.feed(seconds(0, 240));
  const partitions = [0, 1].map((partition) => ({ partition, offset: "45" }));
  await withAdmin((admin) => admin.setOffsets({ groupId, topic: job.topic, partitions }));
  const offsets = async () => {
    const [found] = await withAdmin((admin) => admin.fetchOffsets({ groupId, topics: [job.topic] }));
    return found!.partitions.map(({ offset }) => Number(offset));
  };
  return { ...job, groupId, offsets };
}

describe.concurrent("another program's group", () => {
  it("is refused by every command while it is stopped, and keeps its offsets", async () => {
    const job = await replacing();
    for (const args of [["check"], ["run", "--drain"], ["reset", "--to", "latest", "--yes"]]) {
      const { code, stdout, stderr } = await weir(args, job.env);
      expect(code, args[0]).not.toBe(0);
      expect(stdout + stderr).toMatch(/another program's group: it has offsets[^]*KAFKA_START_FROM=committed/);
    }
    expect(await job.offsets()).toEqual([45, 45]);
    expect(await withAdmin((admin) => admin.listTopics())).not.toContain(`${job.groupId}-checkpoints`);
  });

  it("is refused while it has a member, even for a take-over", async () => {
    const job = await replacing({ KAFKA_START_FROM: "committed" });
    const consumer = kafkaClient().consumer({ groupId: job.groupId });
    await consumer.subscribe({ topic: job.topic });
    await consumer.run({ autoCommit: false, eachBatch: async () => undefined });
    const refused = await weir(["run", "--drain"], job.env).finally(() => consumer.disconnect());
    expect([refused.code, refused.stderr]).toEqual([2, expect.stringContaining("it has 1 member now")]);
    expect(await job.offsets()).toEqual([45, 45]);
  });

  it("keeps the offsets that it commits after the job has had the group", async () => {
    const job = await replacing();
    await job.drain({ KAFKA_START_FROM: "committed" });
    const partitions = [0, 1].map((partition) => ({ partition, offset: "60" }));
    await withAdmin((admin) => admin.setOffsets({ groupId: job.groupId, topic: job.topic, partitions }));
    const { code, stderr } = await weir(["run", "--drain"], job.env);
    expect([code, stderr]).toEqual([2, expect.stringContaining("that Weir did not commit")]);
    expect(await job.offsets()).toEqual([60, 60]);
  });

  it.for(["1", "2"])("is taken over from its offsets by %s shards, with no partial window", async (SHARDS) => {
    const job = await replacing({ SHARDS });
    const first = await job.drain({ KAFKA_START_FROM: "committed" });
    expect(ledgerOf(first)).toMatchObject({ events: 150, partial: 30, aggregated: 120 });
    await job.expectOnly(sums(seconds(120, 240)));
    expect(await job.offsets()).toEqual([120, 120]);
    // It is the job's own from now on.
    await job.ok(["reset", "--to", "latest", "--yes"]);
  });
});
