import { expect, test } from "vitest";
import { PointLines } from "../../../src/formats/line-protocol/point-lines.js";
import { rewriteOf } from "../../../src/formats/line-protocol/rewrite.js";
import { Destinations } from "../../../src/runtime/output/destinations.js";
import type { Verdict } from "../../../src/runtime/sink/transport.js";
import { pass, reply, useVirtualTime, virtualClock } from "./virtual-clock.js";

useVirtualTime();

const WRITTEN: Verdict = { kind: "written" };
const OPTIONS = { batchSize: 100, batchFreqMs: 10, retryFreqMs: 100, retryMaxMs: 100, writeTimeoutMs: 3000 };

/** Each request takes 10 ms, and is noted as its lines or as `-series:fields`. */
function setUp(judge: (request: string) => Verdict = () => WRITTEN, ownedAtMs?: () => number) {
  const requests: string[] = [];
  const refused: string[] = [];
  const ask = (request: string, signal: AbortSignal) => (requests.push(request), reply(judge(request), 10, signal));
  const ports: any = {
    clock: virtualClock(),
    transport: { write: (lines: PointLines, signal: AbortSignal) => ask(lines.texts.join(";"), signal) },
    pointStore: {
      remove: (all: any[], signal: AbortSignal) =>
        ask(all.map((it) => `-${it.measurement}:${it.stale}`).join(";"), signal),
    },
  };
  const listener = { changed() {}, refused: (line: string) => void refused.push(line), crashed: expect.unreachable };
  const sink = new Destinations(ports, OPTIONS, listener, ownedAtMs).sinkOf(undefined);
  return { sink, requests, refused, add: (...lines: string[]) => sink.add(PointLines.parse(lines)) };
}

test("sends only the newest of a point's values that a restore gives it, and counts them all", async () => {
  const { sink, add, requests } = setUp();
  add("a v=1 0", "b v=1 0", rewriteOf("a v=2 0"), rewriteOf("a v=3 0"));
  await pass(100);
  expect([requests, sink.written, sink.size]).toEqual([["b v=1 0", "a v=3 0"], 4, 0]);
});

test("deletes before it writes, and only the fields that the newest value lacks", async () => {
  const { add, requests } = setUp();
  add(rewriteOf("a 0", ["v", "w"]), rewriteOf("a v=2 0"), rewriteOf("b 0", ["v"]), rewriteOf("b v=2 0"));
  add(rewriteOf("c 0", ["v"]));
  await pass(100);
  expect(requests).toEqual(["-a:w", "a v=2 0;b v=2 0", "-c:v"]);
});

test("writes nothing over a point that cannot be deleted, and goes on with the others", async () => {
  const { add, requests, refused } = setUp((it) => (it.includes("-a") ? { kind: "refused", message: "no" } : WRITTEN));
  add(rewriteOf("a v=2 0", ["w"]), rewriteOf("b v=2 0", ["w"]));
  await pass(100);
  expect([requests, refused]).toEqual([["-a:w;-b:w", "-a:w", "-b:w", "b v=2 0"], [rewriteOf("a v=2 0", ["w"])]]);
});

test("drops a parked value for its rewrite, which takes over its deletion", async () => {
  const deferred: Verdict = { kind: "deferred", message: "limit", remedy: "Raise it." };
  const { sink, add, requests } = setUp((it) => (it === "a v=1 0" ? deferred : WRITTEN));
  add(rewriteOf("a v=1 0", ["w"]));
  await pass(30);
  add(rewriteOf("a v=2 0"));
  await pass(500);
  expect([requests, sink.size]).toEqual([["-a:w", "a v=1 0", "-a:w", "a v=2 0"], 0]);
});

test("holds the rewrites of a failed request's times for WRITE_TIMEOUT, and nothing else", async () => {
  const verdicts: Verdict[] = [{ kind: "failed", message: "504" }];
  const { add, requests } = setUp(() => verdicts.pop() ?? WRITTEN);
  add("a v=1 60");
  await pass(500);
  add(rewriteOf("a v=2 60"), rewriteOf("a v=2 0"), "a v=1 120");
  await pass(2400);
  expect(requests).toEqual(["a v=1 60", "a v=1 60", "a v=1 120", "a v=2 0"]);
  await pass(200);
  expect(requests.slice(4)).toEqual(["a v=2 60"]);
});

test("lets new points pass a thousand deletions", async () => {
  const { sink, add, requests } = setUp();
  add(...Array.from({ length: 1000 }, (_, at) => rewriteOf(`a ${at}`, ["v"])));
  add("b v=1 2000");
  await pass(1000);
  expect([requests.indexOf("b v=1 2000"), requests.length, sink.size]).toEqual([1, 51, 0]);
});

test("sends nothing while its lease is not confirmed", async () => {
  let ownedAtMs = -5000;
  const { add, requests } = setUp(undefined, () => ownedAtMs);
  add("a v=1 0");
  await pass(1000);
  expect(requests).toEqual([]);
  ownedAtMs = Date.now();
  await pass(200);
  expect(requests).toEqual(["a v=1 0"]);
});
