import type { ServerResponse } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it } from "vitest";
import { serve } from "../../connectors/storage/http.js";
import { assertSamePoints, type Point, produce, startUrlProxy, startWeir } from "../../support/index.js";
import { event, exported, ndjson, point, replay, run, SUMS, sumsJob } from "../../support/sums-job.js";

/** WEIR_TEST_LONG=1 keeps the service down for a whole minute. */
const OUTAGE_MS = process.env.WEIR_TEST_LONG ? 60_000 : 1000;

const lookupJob = (url: string, settings: Record<string, string> = {}) =>
  sumsJob({ ENRICH_URL: `${url}/{host}`, GROUP_BY: "lookup.team as host", ENRICH_RETRY_DELAY: "10ms", ...settings });

const teamOf = (host: string) => `team${Number(host.slice(1)) % 7}`;
const answer = (response: ServerResponse, host: string) => response.end(JSON.stringify({ team: teamOf(host) }));

function oracle(events: readonly { second: number; host: string }[]): Point[] {
  const counts = new Map<string, number>();
  for (const { second, host } of events) {
    const key = `${Math.floor(second / 60)} ${teamOf(host)}`;
    counts.set(key, (counts.get(key) ?? 0) + 1);
  }
  return [...counts].map(([key, count]) => point(parseInt(key), key.split(" ")[1]!, count, count));
}

describe.concurrent("look-ups in a job", () => {
  it("gives the oracle's results through failures, hangs and an outage, and blames only bad keys", async () => {
    const capacity = 8;
    const bad = new Set(["h13", "h77"]);
    const open = new Set<ServerResponse>();
    let [calls, most, seed, mended] = [0, 0, 1, false];
    const service = await serve(async (_, response, request) => {
      const host = request.url!.slice(1);
      calls++;
      open.add(response);
      response.on("close", () => open.delete(response));
      // A request that Weir has given up is still open here until its connection's end has arrived.
      await sleep(5);
      most = Math.max(most, open.size);
      const luck = (seed = (seed * 48_271) % 2_147_483_647) / 2_147_483_647;
      if (mended || (luck >= 1 / 3 && !bad.has(host))) answer(response, host);
      else if (luck >= 1 / 24) response.writeHead(500).end();
    });
    const proxy = await startUrlProxy(service);
    const job = await lookupJob(proxy.url, { ENRICH_CAPACITY: String(capacity), ENRICH_TIMEOUT: "400ms" });
    const events = Array.from({ length: 900 }, (_, at) => ({ second: at / 3, host: `h${at % 300}` }));
    await produce(
      job.topic,
      events.map(({ second, host }) => event(second, host)),
    );

    const draining = startWeir(["run", "--drain"], job.env);
    await draining.waitFor(() => calls > 150, { everyMs: 5 });
    proxy.set({ kind: "refuse" });
    await draining.waitForLog("The look-up service is down");
    await sleep(OUTAGE_MS);
    expect(draining.running).toBe(true);
    proxy.set({ kind: "pass" });
    expect((await draining.exit).code, draining.stderr).toBe(0);
    expect(draining.stderr).toContain("The look-up service is back");
    assertSamePoints(await job.database.points("m"), oracle(events.filter(({ host }) => !bad.has(host))));
    const letters = (await exported(job.env)).map(({ reason, value }) => `${reason} ${JSON.parse(value).host}`);
    expect(letters.sort()).toEqual([13, 13, 13, 77, 77, 77].map((n) => `enrich h${n}`));
    expect(most).toBeGreaterThan(1);
    expect(most).toBeLessThanOrEqual(capacity);

    mended = true;
    expect(await replay(["--reason", "enrich"], job.env)).toMatchObject({ takenIn: 6, failedAgain: 0 });
    assertSamePoints(await job.database.points("m"), oracle(events));
  });

  it("replays into a stopped job the keys that are mended, and gives the others up again", async () => {
    const statuses = new Map([
      ["/h2", 422],
      ["/h3", 500],
    ]);
    const service = await serve((_, response, { url }) =>
      statuses.has(url!) ? response.writeHead(statuses.get(url!)!).end() : answer(response, url!.slice(1)),
    );
    const job = await lookupJob(service);
    const events = [1, 2, 3].map((n) => ({ second: n, host: `h${n}` }));
    await produce(
      job.topic,
      events.map(({ second, host }) => event(second, host)),
    );
    await run(["run", "--drain"], job.env);
    const lone = (await exported(job.env)).filter(({ value }) => value.includes("h3"));
    expect(await replay(["-"], job.env, 1, ndjson(lone))).toMatchObject({ takenIn: 0, failedAgain: 1 });

    statuses.delete("/h2");
    expect(await replay([], job.env, 1)).toMatchObject({ takenIn: 1, failedAgain: 1, unrepairedWindows: 0 });
    assertSamePoints(await job.database.points("m"), oracle(events.slice(0, 2)));
  });

  it("names a misspelt path into the answer", async () => {
    const service = await serve((_, response, { url }) => answer(response, url!.slice(1)));
    const env = { ...SUMS, ENRICH_URL: `${service}/{host}`, GROUP_BY: "lookup.team, lookup.taem" };
    const { logs } = await run(["preview", "-"], env, 0, `${event(1, "h1")}\n${event(2, "h2")}\n`);
    expect(logs.filter(({ level }) => level === "warn").map(({ msg }) => msg)).toEqual([
      "No answer has a value at lookup.taem (of 2 look-ups). Did you mean lookup.team?",
    ]);
  });

  it("keeps the events in flight, and their window open, across a SIGKILL", async () => {
    let hangs = true;
    const service = await serve((_, response, { url }) => (hangs && url === "/h2") || answer(response, url!.slice(1)));
    const job = await lookupJob(service, { ENRICH_TIMEOUT: "10m", CHECKPOINT_INTERVAL: "200ms" });
    const events = [1, 2, 9, 2, 1].map((n, at) => ({ second: at * 17, host: `h${n}` }));
    await produce(
      job.topic,
      events.map(({ second, host }) => event(second, host)),
    );
    const doomed = startWeir(["run"], job.env);
    await doomed.waitForLog(/waits for \d look-ups/);
    await doomed.waitFor(async () => (await job.status())?.ledger?.pending === 2);
    await doomed.kill();
    expect(job.recorder.lines()).toEqual([]);

    hangs = false;
    await run(["run", "--drain"], job.env);
    assertSamePoints(await job.database.points("m"), oracle(events));
    expect((await job.status()).ledger).toMatchObject({ events: 5, aggregated: 5, pending: 0 });
  });

  it("restarts as RESTART_* say where ENRICH_ON_FAILURE is restart, and loses nothing", async () => {
    let refusals = Infinity;
    const service = await serve((_, response, { url }) =>
      url === "/h2" && refusals-- > 0 ? response.writeHead(422).end() : answer(response, url!.slice(1)),
    );
    const job = await lookupJob(service, { ENRICH_ON_FAILURE: "restart" });
    const events = [1, 2, 3].map((n) => ({ second: n, host: `h${n}` }));
    await produce(
      job.topic,
      events.map(({ second, host }) => event(second, host)),
    );

    const none = await run(["run", "--drain"], { ...job.env, RESTART_STRATEGY: "none" }, 1);
    expect(none.logs.at(-1)!.msg).toMatch(/answered 422.*Giving up: RESTART_STRATEGY is none/);
    const limited = { RESTART_STRATEGY: "exponential-delay", RESTART_DELAY: "400ms", RESTART_ATTEMPTS: "2" };
    const { logs } = await run(["run", "--drain"], { ...job.env, ...limited }, 1);
    expect(logs.flatMap(({ msg }) => /Restarting .* in (.*)\./.exec(msg)?.[1] ?? [])).toEqual(["0 s", "1 s"]);
    expect(logs.at(-1)!.msg).toContain("2 restarts did not help");

    refusals = 3;
    const healed = await run(["run", "--drain"], job.env);
    expect(healed.logs.flatMap(({ attempt }) => attempt ?? [])).toEqual([1, 2, 3]);
    assertSamePoints(await job.database.points("m"), oracle(events));
    expect((await job.status()).ledger).toMatchObject({ events: 3, aggregated: 3, rejected: 0 });
  });
});
