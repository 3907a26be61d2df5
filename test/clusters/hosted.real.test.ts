// What hosted Kafkas do differently, played by the real broker behind a tap that changes a few bytes.
import { expect, it, vi } from "vitest";
import { KafkaTap } from "../faults/kafka-tap.js";
import { never, newClient } from "../kafka/support.js";
import { KAFKA_API, onEnd, servers, uniqueName } from "../support/index.js";

const API_VERSIONS = 18;
const checkpoint = (sequence: number) => ({ sequence, bytes: Buffer.from("state") });

async function tapped(change: KafkaTap["change"]) {
  const tap = await KafkaTap.before(servers().kafka.brokers);
  tap.change = change;
  return tap;
}

/** Gives the time-outs that were asked for. `actual` says what the broker is asked for in their place. */
async function storeWithTimeouts(actual: (askedMs: number) => number) {
  const asked: number[] = [];
  const tap = await tapped((side, { apiKey }, frame) => {
    if (side !== "request" || apiKey !== KAFKA_API.initProducerId) return;
    const askedMs = frame.readInt32BE(frame.length - 4);
    if (asked.at(-1) !== askedMs) asked.push(askedMs);
    frame.writeInt32BE(actual(askedMs), frame.length - 4);
  });
  const groupId = uniqueName("job");
  return { asked, tap, groupId, store: newClient({ groupId, brokers: tap.brokers }).checkpointStore(0) };
}

it("gives a transaction 15 minutes, or as long as the broker allows", async () => {
  const usual = await storeWithTimeouts((askedMs) => askedMs);
  await usual.store.fenceAndRead(never);
  expect(usual.asked).toEqual([900_000]);

  const strict = await storeWithTimeouts((askedMs) => (askedMs > 300_000 ? 2 ** 31 - 1 : askedMs));
  await strict.store.fenceAndRead(never);
  await strict.store.commit(checkpoint(1), [], never);
  expect(strict.asked).toEqual([900_000, 600_000, 300_000]);

  const hopeless = await storeWithTimeouts(() => 2 ** 31 - 1);
  await expect(hopeless.store.fenceAndRead(never)).rejects.toThrow("Raise its transaction.max.timeout.ms");
});

it("tells a transaction that has timed out from a fenced one", async () => {
  const { store, tap, groupId } = await storeWithTimeouts((askedMs) => askedMs);
  await store.fenceAndRead(never);
  const held = tap.hold("request", ({ apiKey }) => apiKey === KAFKA_API.endTxn);
  const outcome = store.commit(checkpoint(1), [], never).catch(String);
  const commit = await held;
  // At a time-out the broker does what it does for a successor: it aborts, and begins a new epoch.
  const successor = newClient({ groupId }).checkpointStore(0);
  await successor.fenceAndRead(never);
  const lateMs = Date.now() + 900_000;
  const clock = vi.spyOn(Date, "now").mockReturnValue(lateMs);
  onEnd(() => clock.mockRestore());
  await commit.pass();
  expect(await outcome).toMatch(/timed out after 15 min\. Raise this user's produce quota/);
  clock.mockRestore();

  await newClient({ groupId }).checkpointStore(0).fenceAndRead(never);
  expect(await successor.commit(checkpoint(1), [], never).catch(String)).toMatch(/fenced(?!.*timed out)/);
});

it("names Event Hubs as unsupported", async () => {
  const tap = await tapped((side, { apiKey }, frame) => {
    if (side !== "reply" || apiKey !== API_VERSIONS) return;
    // After the size, the request's number, the error and the count come each request's key, lowest and highest version.
    for (let at = 14; at < 14 + 6 * frame.readInt32BE(10); at += 6) {
      if (frame.readInt16BE(at) === KAFKA_API.metadata) frame.writeInt16BE(5, at + 4);
      if (frame.readInt16BE(at) === KAFKA_API.fetch) frame.writeInt16BE(6, at + 4);
    }
  });
  const reaching = newClient({ brokers: tap.brokers }).setup().reachBrokers(never);
  await expect(reaching).rejects.toThrow("Azure Event Hubs is unsupported");
});
