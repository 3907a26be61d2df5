import { expect, it } from "vitest";
import { TaskError } from "../../../src/base/errors.js";
import type { Lease } from "../../../src/runtime/ports/ports.js";
import { kafkaProxySkipReason, startKafkaProxy, uniqueName, until } from "../../support/index.js";
import { never, newClient } from "./support.js";

const noProxy = kafkaProxySkipReason();

async function replica(groupId: string, tasks = 1, brokers?: string[]) {
  const client = newClient({ groupId, brokers });
  const election = client.election(tasks);
  await election.join(never);
  const leases: Lease[] = [];
  const collect = async () => {
    for (;;) leases.push(await election.nextLease(never));
  };
  collect().catch((error) => expect(error).toBeInstanceOf(TaskError));
  const held = () => leases.filter((lease) => !lease.lost.aborted).map((lease) => lease.task);
  return { client, election, leases, held };
}

it("leaves the task with its owner as others come and go, and hands it on when the owner leaves", async () => {
  const groupId = uniqueName("job");
  expect(await newClient({ groupId }).owners(never)).toBe(0);
  const owner = await replica(groupId);
  const [standby, passer] = await Promise.all([replica(groupId), replica(groupId)]);
  expect(await owner.client.owners(never)).toBe(3);
  await passer.election.leave();
  await owner.leases[0]!.confirm(never);
  expect([owner.leases.length, owner.held(), standby.held()]).toEqual([1, [0], []]);

  await owner.election.leave();
  expect(await standby.client.owners(never)).toBe(1);
  await expect(owner.leases[0]!.confirm(never)).rejects.toThrow(TaskError);
  await until(() => standby.held().length === 1);
  await standby.leases[0]!.confirm(never);
});

it("evens out several tasks, and turns away a replica that counts them differently", async () => {
  const groupId = uniqueName("job");
  const first = await replica(groupId, 5);
  await until(() => first.held().length === 5);
  const second = await replica(groupId, 5);
  await until(() => first.held().length === 3 && second.held().length === 2);
  expect([...first.held(), ...second.held()].sort()).toEqual([0, 1, 2, 3, 4]);
  expect(first.leases).toHaveLength(5);
  await expect(replica(groupId, 4)).rejects.toThrow("have another SHARDS");
});

it("gives a cut-off owner's task to the standby, who keeps it when the owner is back", async ({ skip }) => {
  skip(noProxy !== undefined, noProxy);
  const [groupId, proxy] = [uniqueName("job"), await startKafkaProxy()];
  const owner = await replica(groupId, 1, [proxy.address]);
  const standby = await replica(groupId);
  await owner.leases[0]!.confirm(never);
  proxy.set("refuse");
  await expect(owner.leases[0]!.confirm(never)).rejects.toThrow("Could not take part in group");
  await until(() => standby.held().length === 1);
  expect(owner.held()).toEqual([0]);

  proxy.set("pass");
  await expect(owner.leases[0]!.confirm(never)).rejects.toThrow("no longer this replica's");
  await standby.leases[0]!.confirm(never);
  expect([owner.held(), standby.leases.length]).toEqual([[], 1]);
});

it("keeps a lone owner's lease through an outage that outlasts its session, and leaves in one", async ({ skip }) => {
  skip(noProxy !== undefined, noProxy);
  const [groupId, proxy] = [uniqueName("job"), await startKafkaProxy()];
  const owner = await replica(groupId, 1, [proxy.address]);
  const observer = newClient({ groupId });
  proxy.set("refuse");
  await until(async () => (await observer.owners(never)) === 0, { everyMs: 200 });
  proxy.set("pass");
  await owner.leases[0]!.confirm(never);
  expect(owner.leases).toHaveLength(1);

  proxy.set("hang");
  await owner.election.leave();
  expect(owner.held()).toEqual([]);
});
