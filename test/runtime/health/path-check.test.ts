// What `preview` and `check` say of a job's paths. They judge by the same rules as a running job's verdict.
import { expect, test } from "vitest";
import { check, preview } from "../../app/advice/attempt.js";

const NOON = Date.UTC(2026, 2, 10, 12);
const text = (event: object) => JSON.stringify({ time: NOON, ...event });
const checked = async (env: object, events: object[], key?: object) => {
  const records = events.map((it) => ({
    ...{ partition: 0, timestampMs: NOON, value: Buffer.from(text(it)) },
    ...(key && { key: Buffer.from(JSON.stringify(key)) }),
  }));
  return (await check({ TIME_FIELD: "time", ...env }, records)).objections;
};

test("a path that the query calls rare is no fault, however like another it is", async () => {
  const events = [{ http: { code: 200 } }];
  expect(await checked({ GROUP_BY: "error.code" }, events)).toEqual([
    "fault: No event has a value at error.code (of 1 event). Did you mean http.code?",
  ]);
  expect(await checked({ GROUP_BY: "coalesce(error.code, null) as code" }, events)).toEqual([]);
});

test("a sibling that the job reads too is not taken for the path that was meant", async () => {
  expect(await checked({ AGGREGATES: "max(temp1), max(temp2)" }, [{ temp1: 20 }])).toEqual([
    "warning: No event has a value at temp2 (of 1 event). Check its spelling, unless it is rare.",
  ]);
});

test("a misspelt path into the key is pointed out", async () => {
  expect(await checked({ GROUP_BY: "key().devcie" }, [{}, {}], { device: "a" })).toEqual([
    "fault: No event has a value at key().devcie (of 2 events). Did you mean key().device?",
  ]);
  expect(await checked({ GROUP_BY: "key().device" }, [{}], { device: "a" })).toEqual([]);
});

test("the guess goes by the events that WHERE keeps, however late they come", async () => {
  const events = [...Array(100).fill({ kind: "ok" }), { kind: "error", reason: "disk" }];
  const env = { TIME_FIELD: "time", WHERE: "kind = 'error'", GROUP_BY: "raeson" };
  expect((await preview(env, events.map(text).join("\n"), "a.ndjson")).objections).toEqual([
    "No event has a value at raeson (of 101 events). Did you mean reason?",
  ]);
});

test("and by the others where it keeps none, however large they are", async () => {
  const events = [{ kind: "ok", reason: "x".repeat(200_000) }];
  expect((await checked({ WHERE: "kind = 'error'", GROUP_BY: "raeson" }, events)).at(-1)).toBe(
    "fault: No event has a value at raeson (of 1 event). Did you mean reason?",
  );
});
