// The job that the manual's commands are run against, and the files and servers that they name.
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect } from "vitest";
import { createDatabase, emptyFolder, onEnd, produce, uniqueName } from "../../support/index.js";
import { newJob } from "../../support/job.js";
import { ndjson, QUICK, T0 } from "../../support/sums-job.js";
import { sandbox } from "./sandbox.js";

const QUERIES = `SELECT count_distinct(user_id) AS viewers, sum(bytes) AS bytes INTO viewers_{window}
  GROUP BY time([1m, 5m, 1h]), stream_id`;

/** Ten minutes of them. */
const PLAYS = Array.from({ length: 60 }, (_, at) => ({
  time: new Date(T0 + at * 10_000).toISOString(),
  stream_id: at % 2 ? "news" : "film",
  user_id: `u${at % 7}`,
  bytes: 1000 + at,
}));
const [LATE, MISTYPED] = [PLAYS[0]!, { ...PLAYS.at(-1)!, bytes: "12 B" }];

const csvOf = (plays: typeof PLAYS) =>
  [Object.keys(LATE), ...plays.map(Object.values)].map((cells) => cells.join()).join("\n");

const FILES = {
  "events.ndjson": ndjson(PLAYS),
  "export.csv": csvOf(PLAYS),
  "export.csv.gz": gzipSync(csvOf(PLAYS)),
  "a.csv": csvOf(PLAYS.slice(0, 30)),
  "b.csv": csvOf(PLAYS.slice(30)),
};

/** A sandbox that holds the files. */
export function folderOfFiles() {
  const shell = sandbox();
  for (const [name, content] of Object.entries(FILES)) writeFileSync(join(shell.folder, name), content);
  return shell;
}

/** Sends a few numbers to each client, and hangs up. */
async function startNumbers(): Promise<string> {
  const server = createServer((socket) => socket.end("1\n2\n3\n"));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onEnd(() => server.close());
  return `tcp://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

/** It has not run yet. Its topic holds the plays, a late one and one with a text for a number. */
export async function smallJob() {
  const job = await newJob({
    ...QUICK,
    TIME_FIELD: "time",
    SAVEPOINT_URL: emptyFolder(),
    ADMIN_TOKEN: uniqueName("t"),
  });
  const recordOf = (play: { time: string }) => ({ value: JSON.stringify(play), timestampMs: Date.parse(play.time) });
  await produce(job.topic, [...PLAYS, MISTYPED, LATE].map(recordOf));
  const env: Record<string, string> = job.env;

  /** The command with the test's own servers and names in place of the page's. It fails if any other host is left. */
  async function localised(command: string, httpPort?: number): Promise<string> {
    let own = command
      .replace(/(--kafka-brokers|KAFKA_BROKERS)([ =])\S+/, `$1$2${env.KAFKA_BROKERS}`)
      .replace(/(--kafka-topics|KAFKA_TOPICS)([ =])\S+/, `$1$2${job.topic}`)
      .replace(/(--kafka-group-id|KAFKA_GROUP_ID)([ =])\S+/, `$1$2${uniqueName("job")}`)
      .replace("localhost:9464", `http://127.0.0.1:${httpPort}`);
    if (own.includes("tcp://")) own = own.replace(/tcp:\/\/\S+/, await startNumbers());
    if (own.includes("--influx-database")) {
      const { name, server } = await createDatabase();
      own = own.replace(/--influx-database \S+/, `--influx-${server.version === 2 ? "bucket" : "database"} ${name}`);
    }
    const others = own.replace(env.KAFKA_BROKERS!, "").replace(/\w+:\/\/127\.0\.0\.1:\d+/g, "");
    expect(others, "It names a host that small-job.ts does not replace.").not.toMatch(/:\/\/|localhost|[a-z]:\d/i);
    return own;
  }

  return { ...job, env, queries: { QUERIES }, localised };
}
