import { existsSync, readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { MEASUREMENT, settingsOf } from "../../test/checker/index.js";
import type { Servers } from "../../test/faults/catalogue/index.js";
import { membersOf } from "../../test/faults/lane.js";
import { run } from "../../test/stack/processes.js";
import {
  createDatabase,
  createTopic,
  produce,
  startUrlProxy,
  startWeir,
  uniqueName,
  weir,
  withAdmin,
} from "../../test/support/index.js";
import { printTable } from "./script.js";

/** One event to a point: twice what the default buffer holds. */
const [WINDOWS, GROUPS] = [200, 5000];
const EVENTS_PER_RECORD = 500;
const WINDOW_MS = 1000;
const SAMPLES = 12;
/** The second half of the pause may need this much more memory than the first. */
const LEVEL_RATIO = 1.1;
const LIMIT = { timeoutMs: 300_000, everyMs: 2000 };

function* backlog(): Generator<string> {
  const fromMs = Date.now() - 2 * WINDOWS * WINDOW_MS;
  for (let first = 0; first < WINDOWS * GROUPS; first += EVENTS_PER_RECORD) {
    const t = fromMs + Math.floor(first / GROUPS) * WINDOW_MS;
    const event = (_: unknown, at: number): object => ({
      t,
      k: `k${(first + at) % GROUPS}`,
      u: "u",
      v: at,
      kind: "data",
    });
    yield JSON.stringify(Array.from({ length: EVENTS_PER_RECORD }, event));
  }
  yield JSON.stringify({ t: Date.now(), kind: "noise" });
}

async function rssMiB(pid: number): Promise<number> {
  const status = `/proc/${pid}/status`;
  const kib = existsSync(status)
    ? /VmRSS:\s*(\d+)/.exec(readFileSync(status, "utf8"))![1]
    : (await run("ps", ["-o", "rss=", "-p", String(pid)])).stdout;
  return Math.round(Number(kib) / 1024);
}

/** Keeps InfluxDB away for `pausedMs` after the buffer has filled. It says whether the job bore that as it should. */
export async function measureOutage({ kafka: { brokers }, influx }: Servers, pausedMs: number): Promise<boolean> {
  const [job, topic] = [uniqueName("outage"), await createTopic({ brokers })];
  const database = await createDatabase({ url: influx.url, version: 1 });
  const proxy = await startUrlProxy(influx.url);
  const env = {
    ...{ ...database.env, ...settingsOf({ sizeMs: WINDOW_MS, graceMs: 0 }) },
    ...{ INFLUX_URL: proxy.url, KAFKA_BROKERS: brokers.join(), KAFKA_TOPICS: topic, KAFKA_GROUP_ID: job },
  };
  const status = async (): Promise<{ paused: boolean; lag: number; ledger: { buffered: number; written: number } }> =>
    JSON.parse((await weir(["status", "--json"], env)).stdout) as never;
  const members = async (): Promise<string> => (await withAdmin((admin) => membersOf(admin, job), { brokers })).join();

  proxy.set("refuse");
  const replica = startWeir(["run"], env);
  const pid = replica.process.pid!;
  await replica.waitForLog(/^Running on/);
  const membersBefore = await members();
  const startMs = Date.now();
  const rows: (string | number)[][] = [["outage", "s", "RSS MiB", "buffered points", "unread records"]];
  const sample = async (phase: string): Promise<number> => {
    const [seconds, rss] = [Math.round((Date.now() - startMs) / 1000), await rssMiB(pid)];
    const { ledger, lag } = await status();
    rows.push([phase, seconds, rss, ledger.buffered, lag]);
    return rss;
  };

  console.log(`Filling the buffer from a backlog of ${WINDOWS * GROUPS} points, while InfluxDB refuses.`);
  await sample("empty");
  await produce(topic, backlog(), { brokers });
  await replica.waitFor(async () => (await status()).paused, { what: "a full buffer", ...LIMIT });
  const levels: number[] = [];
  while (levels.length < SAMPLES) levels.push((await Promise.all([sample("full"), sleep(pausedMs / SAMPLES)]))[0]);
  const keptPlace = (await members()) === membersBefore;

  proxy.set("pass");
  const isWritten = async (): Promise<boolean> => (await status()).ledger.written >= WINDOWS * GROUPS;
  await replica.waitFor(isWritten, { what: "the last point", ...LIMIT });
  await sample("over");
  const [counted] = await database.query(`SELECT count(n) FROM ${MEASUREMENT}`);
  const stored = Number(counted?.values?.[0]?.[1]);

  printTable(rows);
  const isLevel = Math.max(...levels.slice(SAMPLES / 2)) <= LEVEL_RATIO * Math.max(...levels.slice(0, SAMPLES / 2));
  console.log(
    `Memory ${isLevel ? "stayed level" : "GREW"}. The job ${keptPlace ? "kept" : "LOST"} its place in the group.`,
  );
  console.log(`InfluxDB holds ${stored} of ${WINDOWS * GROUPS} points.`);
  return isLevel && keptPlace && stored === WINDOWS * GROUPS;
}
