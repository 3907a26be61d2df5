// A job whose windows of a day hold as many random ids as it is sent.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { type Env, onEnd, produce, startWeir, type WeirProcess } from "../../test/support/index.js";
import { newJob } from "../../test/support/job.js";
import { run } from "../../test/support/sums-job.js";
import { dropTopicsOf } from "../measure.js";

export const DAY_MS = 86_400_000;
/** The third day is today, whose window no drain closes. */
const START_MS = (Math.floor(Date.now() / DAY_MS) - 2) * DAY_MS;
export const PATIENT = { timeoutMs: 900_000 };

const SETTINGS = {
  ...{ TIME_FIELD: "t", GROUP_BY: "r, s", AGGREGATES: "count() as n, count_distinct(u) as users", MEASUREMENT: "m" },
  ...{ WINDOW_SIZE: "1d", WINDOW_GRACE: "1d", IDLE_TIMEOUT: "off", MAX_GROUPS: "2000000", LOG_LEVEL: "debug" },
};

/** Of `weir status --json`. */
interface Status {
  readonly checkpoint: { readonly bytes: number };
  readonly ledger?: { readonly events: number; readonly written: number };
  readonly pendingRepairs: number;
}

export async function largeJob(groups: number, settings: Record<string, string> = {}) {
  const job = await newJob({ ...SETTINGS, ...settings });
  const brokers = job.env.KAFKA_BROKERS.split(",");
  onEnd(() => Promise.all([job.group, job.topic].map((name) => dropTopicsOf(name, brokers))));
  let sent = 0;
  function* events(count: number, timeOf: (at: number) => number) {
    for (let at = 0; at < count; at++) {
      // InfluxDB takes 100,000 values of one tag.
      const [group, t] = [sent++ % groups, START_MS + timeOf(at)];
      yield JSON.stringify({ t, r: Math.floor(group / 1000), s: group % 1000, u: randomUUID() });
    }
  }
  const status = async () => ((await job.status()) ?? {}) as Status;
  return {
    ...job,
    status,
    /** Times count from the first day's start. */
    send: (count: number, timeOf: (at: number) => number) => produce(job.topic, events(count, timeOf)),
    start: (env: Env = {}, args: string[] = []) => startWeir(["run", ...args], { ...job.env, ...env }),
    /** Waits until a checkpoint has all that was sent. */
    caughtUp: (running: WeirProcess) => running.waitFor(async () => (await status()).ledger?.events === sent, PATIENT),
    async expectExact() {
      await run(["run", "--drain", "--close-windows"], job.env);
      const points = await job.database.points("m");
      const total = (field: string) => points.reduce((sum, { fields }) => sum + Number(fields[field]), 0);
      assert.deepEqual([total("n"), total("users")], [sent, sent]);
      await job.database.query(`DROP DATABASE "${job.database.name}"`);
    },
  };
}

export function checkpointsOf({ logs }: WeirProcess) {
  return logs.filter(({ msg }) => msg.startsWith("Took checkpoint")) as unknown as {
    bytes: number;
    durationMs: number;
  }[];
}
