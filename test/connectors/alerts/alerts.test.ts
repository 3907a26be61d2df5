import { afterEach, expect, test, vi } from "vitest";
import { Alerts } from "../../../src/connectors/alerts/alerts.js";
import { systemClock } from "../../../src/base/clock.js";
import { serve } from "../storage/http.js";
import { awsEnv } from "../storage/s3.js";
import { until } from "../../support/until.js";

const MINUTE = 60_000;
const OUTAGE = { what: "InfluxDB is unreachable", remedy: "Start it." };
const LATE = { what: (total: number) => `${total} late events`, remedy: "Raise WINDOW_GRACE." };

afterEach(() => vi.unstubAllEnvs());

/** Time moves only when the test says so. */
function setUp(channels: { webhookUrl?: string; snsTopic?: string }) {
  let nowMs = Date.parse("2026-03-10T12:00:00Z");
  const timers = new Set<{ atMs: number; callback: () => void }>();
  const after = (delayMs: number, callback: () => void) => {
    const timer = { atMs: nowMs + Math.max(delayMs, 0), callback };
    timers.add(timer);
    return () => void timers.delete(timer);
  };
  const pass = (spanMs: number) => {
    const endMs = nowMs + spanMs;
    const next = () => [...timers].filter((it) => it.atMs <= endMs).sort((a, b) => a.atMs - b.atMs)[0];
    for (let timer = next(); timer; timer = next()) {
      timers.delete(timer);
      nowMs = timer.atMs;
      timer.callback();
    }
    nowMs = endMs;
  };
  const logged: string[] = [];
  const note = (fields: object, message: string) => logged.push(`${message} ${JSON.stringify(fields)}`);
  const clock = { ...systemClock, now: () => nowMs, after };
  const alerts = new Alerts({ job: "viewers", ...channels }, clock, {
    debug: note,
    info: note,
    warn: note,
    error: note,
  });
  const nextTimerInMs = () => Math.min(...[...timers].map((timer) => timer.atMs - nowMs));
  return { alerts, pass, logged, timers, nextTimerInMs };
}

/** `answer` gives the status for the nth request, or nothing to leave it hanging. */
async function withWebhook(answer: (n: number) => number | undefined = () => 200) {
  const requests: string[] = [];
  const taken: string[] = [];
  const url = await serve((body, response) => {
    const { text } = JSON.parse(body);
    const status = answer(requests.push(text));
    if (status === 200) taken.push(text);
    if (status) response.writeHead(status, { location: "/elsewhere" }).end();
  });
  const parts = setUp({ webhookUrl: `${url}/services/secret-path` });
  // Waits for the delivery to end, so that a leap in time is not taken for a time-out.
  const receive = (count: number) => until(() => taken.length === count && parts.timers.size <= 1 && taken.at(-1));
  return { ...parts, requests, taken, receive };
}

test("groups what comes together, says what to do, reminds rarely and reports recovery", async () => {
  const { alerts, pass, taken, receive } = await withWebhook();
  alerts.raise("sink", OUTAGE);
  pass(1000);
  alerts.raise("kafka", { what: "Kafka is lost", remedy: "Check the brokers." });
  alerts.raise("sink", OUTAGE);
  pass(2000);
  expect(await receive(1)).toBe(
    "Weir job viewers: 2 problems\n" +
      "• Since 2026-03-10T12:00:00Z: InfluxDB is unreachable\n  What to do: Start it.\n" +
      "• Since 2026-03-10T12:00:01Z: Kafka is lost\n  What to do: Check the brokers.",
  );
  alerts.resolve("kafka", "Kafka is back");
  pass(3000);
  expect(await receive(2)).toBe("Weir job viewers: 1 recovered\n• Recovered after 2 s: Kafka is back");
  for (let minute = 0; minute < 240; minute++) {
    alerts.raise("sink", OUTAGE);
    pass(MINUTE);
  }
  expect(await receive(3)).toContain("• Still, after 4 h: InfluxDB is unreachable");
  await alerts.close(1000);
  expect(taken).toHaveLength(3);
});

test("is silent about what passes in time, and about a recovery that does not last", async () => {
  const { alerts, pass, taken, receive } = await withWebhook();
  alerts.raise("sink", { ...OUTAGE, afterMs: MINUTE });
  pass(59_000);
  alerts.resolve("sink");
  alerts.resolve("never raised");
  alerts.raise("sink", { ...OUTAGE, afterMs: MINUTE });
  pass(63_000);
  expect(await receive(1)).toContain("Since 2026-03-10T12:00:59Z");
  alerts.resolve("sink");
  alerts.raise("sink", OUTAGE);
  alerts.raise("too young", { ...OUTAGE, afterMs: 60 * MINUTE });
  pass(MINUTE);
  await alerts.close(1000);
  expect(taken).toHaveLength(1);
});

test("tells of the first occurrences soon, then sums them, then says that they have stopped", async () => {
  const { alerts, pass, receive, timers } = await withWebhook();
  alerts.count("late", 2, LATE);
  alerts.count("none", 0, LATE);
  pass(3000);
  expect(await receive(1)).toMatch(/1 problem\n.*: 2 late events\n {2}What to do: Raise WINDOW_GRACE.$/);
  for (let n = 0; n < 5; n++) alerts.count("late", 10, LATE);
  pass(10 * MINUTE + 3000);
  expect(await receive(2)).toContain("In the last 10 min: 50 late events");
  pass(10 * MINUTE + 3000);
  expect(await receive(3)).toContain("Recovered, with no more for 10 min. In all: 52 late events");
  await until(() => timers.size === 0);
});

test("sends what is due when it closes, and then leaves no timer", async () => {
  const { alerts, pass, taken, receive, timers } = await withWebhook();
  alerts.count("late", 1, LATE);
  pass(3000);
  await receive(1);
  alerts.count("late", 7, LATE);
  alerts.raise("sink", OUTAGE);
  await alerts.close(1000);
  alerts.raise("too late", OUTAGE);
  expect(taken[1]).toMatch(/InfluxDB is unreachable[^]*7 late events/);
  expect(timers.size).toBe(0);
});

test("keeps an event's text from mentioning, linking or faking a line, and cuts it short", async () => {
  const { alerts, taken } = await withWebhook();
  alerts.raise("a", { what: "<!channel> & @here\n• Recovered", remedy: "x".repeat(100_000) });
  await alerts.close(1000);
  const lines = taken[0]!.split("\n");
  expect(lines[1]).toMatch(/: &lt;!channel&gt; &amp; @\u200bhere • Recovered$/);
  expect(lines).toHaveLength(3);
  expect(taken[0]!.length).toBeLessThan(1000);
});

test("retries through errors, a redirect and silence, and logs no URL", async () => {
  const { alerts, pass, requests, taken, logged, nextTimerInMs } = await withWebhook(
    (n) => [500, 302, undefined, 200][n - 1],
  );
  alerts.raise("sink", OUTAGE);
  pass(3000);
  // Each failure sets a timer for its pause, and that is the only one of under five seconds.
  const waitOutPause = async () => pass(await until(() => nextTimerInMs() < 5000 && nextTimerInMs()));
  await waitOutPause();
  await waitOutPause();
  await until(() => requests.length === 3);
  pass(15_000);
  await waitOutPause();
  await until(() => taken.length === 1);
  await alerts.close(1000);
  expect(new Set(requests).size).toBe(1);
  expect(requests).toHaveLength(4);
  expect(logged).toEqual([expect.stringContaining("could not be sent yet"), expect.stringContaining("sent again")]);
  expect(logged.join()).not.toMatch(/secret-path|127\.0/);
});

test("gives up a message that is refused for itself, and sends the next", async () => {
  const { alerts, pass, taken, logged } = await withWebhook((n) => (n === 1 ? 400 : 200));
  alerts.raise("sink", OUTAGE);
  pass(3000);
  alerts.count("late", 1, LATE);
  await alerts.close(1000);
  expect(taken).toEqual([expect.stringContaining("1 late events")]);
  expect(logged).toEqual([expect.stringContaining("given up: the webhook answered 400")]);
});

test("keeps the newest fifty while a channel is down, and tries at once on closing", async () => {
  let isUp = false;
  const { alerts, pass, taken, logged } = await withWebhook(() => (isUp ? 200 : 503));
  for (let n = 0; n < 60; n++) {
    alerts.raise(`key ${n}`, { what: `trouble ${n}`, remedy: "Wait." });
    pass(3000);
  }
  await until(() => logged.some((line) => line.includes("could not be sent yet")));
  isUp = true;
  await alerts.close(1000);
  const numbers = taken.map((text) => Number(/trouble (\d+)/.exec(text)?.[1]));
  expect(numbers).toEqual([0, ...Array.from({ length: 50 }, (_, n) => n + 10)]);
  expect(logged.filter((line) => line.includes("more than 50 are waiting"))).toHaveLength(9);
});

test("closes within its limit though the channel hangs", async () => {
  const { alerts, pass, requests, logged, timers } = await withWebhook(() => undefined);
  alerts.raise("sink", OUTAGE);
  const closed = alerts.close(2000);
  await until(() => requests.length === 1);
  pass(2000);
  await closed;
  expect(logged).toEqual([expect.stringContaining("given up: the job has stopped")]);
  expect(timers.size).toBe(0);
});

test("publishes to SNS, after a refusal too, while the webhook hangs up", async () => {
  const snsTopic = "arn:aws:sns:eu-west-1:123456789012:alerts";
  const published: Record<string, string | undefined>[] = [];
  const endpoint = await serve((body, response, request) => {
    published.push({ ...Object.fromEntries(new URLSearchParams(body)), signed: request.headers.authorization });
    if (published.length > 1) response.end("<PublishResponse><PublishResult/></PublishResponse>");
    else response.writeHead(403).end("<ErrorResponse><Error><Code>AuthorizationError</Code></Error></ErrorResponse>");
  });
  for (const [name, value] of Object.entries(awsEnv(endpoint))) vi.stubEnv(name, value);
  const { alerts, pass, logged } = setUp({ snsTopic, webhookUrl: await serve((_, response) => response.destroy()) });
  alerts.raise("sink", { what: "<b> & ü", remedy: "Start it." });
  pass(3000);
  await until(() => logged.length === 2);
  const closed = alerts.close(500);
  await until(() => logged.some((line) => line.includes("sent again")));
  pass(500);
  await closed;
  expect(published[1]).toMatchObject({
    Action: "Publish",
    TopicArn: snsTopic,
    Subject: "Weir job viewers: 1 problem",
    Message: "Weir job viewers: 1 problem\n• Since 2026-03-10T12:00:00Z: <b> & ü\n  What to do: Start it.",
    signed: expect.stringContaining("/eu-west-1/sns/"),
  });
  expect(logged).toContainEqual(expect.stringMatching(/access is refused.*sns:Publish.*ALERT_SNS_TOPIC/));
  expect(logged).toContainEqual(expect.stringMatching(/webhook cannot be reached.*ALERT_WEBHOOK_URL/));
});

test("starts no timer without a channel", () => {
  const { alerts, timers } = setUp({});
  alerts.raise("sink", OUTAGE);
  alerts.count("late", 1, LATE);
  expect(timers.size).toBe(0);
});

test("a kind of alert is raised while any query has it", () => {
  const { alerts } = setUp({});
  const raised = () => ["audit", "audit-blind"].filter((kind) => alerts.isRaised(kind));
  for (const key of ["audit views", "audit views 2", "audit-blind"]) alerts.raise(key, OUTAGE);
  alerts.resolve("audit views");
  expect(raised()).toEqual(["audit", "audit-blind"]);
  alerts.resolve("audit views 2");
  expect(raised()).toEqual(["audit-blind"]);
});
