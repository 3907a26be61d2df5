// Where a message advises a setting, this applies it as printed, and sees the fault go.
import { parseEnv } from "node:util";
import { describe, expect, it } from "vitest";
import type { Env } from "../../support/weir.js";
import { check, preview } from "./attempt.js";
import { DAY, device, fast, fleet, meters } from "../../operations/disorder/traffic.js";
import { CASES, type Job, topicOfSent } from "./cases.js";

/** The same job, with the text of each setting in its clause. */
function inSql(env: Env): Env {
  const { GROUP_BY, AGGREGATES = "count()", WHERE, MEASUREMENT = "m", WINDOW_SIZE = "5m", WINDOW_SLIDE, ...rest } = env;
  const window = WINDOW_SLIDE ? `hop(${WINDOW_SLIDE}, ${WINDOW_SIZE})` : `time(${WINDOW_SIZE})`;
  const tags = [window, GROUP_BY].filter(Boolean).join(", ");
  return {
    ...rest,
    QUERIES: `SELECT ${AGGREGATES} INTO ${MEASUREMENT} ${WHERE ? `WHERE ${WHERE}` : ""} GROUP BY ${tags}`,
  };
}

/** As a line of `.env`. */
const asPrinted = (advice: string): Job => ({
  env: advice.startsWith("WHERE ") ? { WHERE: advice.slice("WHERE ".length) } : parseEnv(advice.replace(" to ", "=")),
});

describe.each([
  ["as it is", (env: Env) => env, CASES],
  ["in SQL", inSql, CASES.filter((it) => !it.isOneWay)],
])("the advice for a job %s", (_, spell, cases) => {
  async function attempt({ env, file, topic }: Job) {
    const settings = spell({ TIME_FIELD: "time", ...env });
    const outcome = await (file ? preview(settings, file[1], file[0]) : check(settings, topic!));
    if (settings.QUERIES !== undefined) {
      expect(outcome.objections.join()).not.toMatch(
        /GROUP_BY|AGGREGATES|(?<![:_])MEASUREMENT|WINDOW_SIZE|WINDOW_SLIDE/,
      );
    }
    return outcome;
  }

  it.each(cases.map((it) => [it.name, it] as const))(
    "mends %s",
    async (_, { says, follow = asPrinted, gives = "", ...job }) => {
      const { objections } = await attempt(job);
      expect(objections).toContainEqual(expect.stringMatching(says));
      const change = follow(objections.flatMap((it) => says.exec(it)?.[1] ?? [])[0]!);
      const after = await attempt({ ...job, ...change, env: { ...job.env, ...change.env } });
      expect(after.objections).toEqual([]);
      expect(after.output).toContain(gives);
    },
  );
});

it.each([
  ["days", 6, /^If this were a topic: .* WINDOW_GRACE=7d would take them all/m],
  ["years", 3000, /^The file is not in time order/m],
])("blames no clock in a file that is sorted by device, over %s", async (_, days, says) => {
  const sent = ["a", "b", "c"].flatMap((name) => device(name, { everyMs: (days / 6) * DAY, forMs: days * DAY }));
  const lines = sent.map(({ timeMs }) => `{"time":${timeMs - 4000 * DAY}}\n`);
  const { objections, output } = await preview({ TIME_FIELD: "time" }, lines.join(""), "events.ndjson");
  expect(objections).toEqual([]);
  expect(output).toMatch(says);
});

it.each([
  ["a start after the records of a clock that is a month fast", [fleet(), fast(30 * DAY)], /(KAFKA_START_FROM=latest)/],
  ["the choice to drop late events", [meters({})], undefined],
])("check only warns after %s", async (_, parts, says) => {
  const topic = topicOfSent(parts, "timeMs");
  const { objections } = await check({}, topic);
  expect(objections).toEqual([expect.stringMatching(/^fault: /)]);
  const env = says ? parseEnv(says.exec(objections[0]!)![1]!) : { LATE_EVENTS: "drop" };
  expect((await check(env, topic)).objections).toEqual([expect.stringMatching(/^warning: /)]);
});
