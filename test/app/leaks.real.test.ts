// Nothing of an event reaches a log, an alert, the status page, the metrics or `weir status`.
import { chmodSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { inspect } from "node:util";
import { describe, expect, it } from "vitest";
import { createJob, loadConfig } from "../../src/index.js";
import { event, run, saved, SUMS, sumsJob, T0 } from "../support/sums-job.js";
import { serve } from "../connectors/influx/http-server.js";
import { createDatabase, emptyFolder, produce, startWeir, until } from "../support/index.js";

const CARD = "4111111111111111";
const MAIL = "ada@example.com";
const PRIVATE = /4111111111111111|ada(?:@|%40)example/;

async function webhook() {
  const alerts: string[] = [];
  const url = await serve(
    (request, response) => void text(request).then((body) => response.end(void alerts.push(body))),
  );
  return { url, alerts };
}

describe.concurrent("a job", () => {
  it("names its dead letters by id, path and reason, and leaves their text in them", async () => {
    const { url, alerts } = await webhook();
    const job = await sumsJob({ ALERT_WEBHOOK_URL: url, LOG_LEVEL: "debug" });
    const timeless = JSON.stringify({ time: MAIL, host: "a", n: 1 });
    await produce(job.topic, [event(1, "a"), event(2, MAIL, `card ${CARD}`), timeless, `${MAIL} paid`]);
    const { stderr } = await run(["run", "--drain"], job.env);

    for (const told of [stderr, alerts.join()]) {
      expect(told).not.toMatch(PRIVATE);
      expect(told).toMatch(new RegExp(`\\(type\\).*${job.topic}:0:1:0: [^(]*\\(at n\\)`));
      expect(told).toMatch(new RegExp(`\\(time\\).*${job.topic}:0:2:0: [^(]*\\(at time\\)`));
      expect(told).toContain(`${job.topic}:0:3:0`);
    }
    const messages = (await job.deadLetters()).map(({ headers }) => headers["weir.error.message"]);
    expect(messages).toEqual([CARD, MAIL, MAIL].map((it) => expect.stringContaining(it)));
  });

  it("does not repeat what InfluxDB says of a point that it refuses, for good or for now", async () => {
    const { url, alerts } = await webhook();
    let replies = 0;
    const INFLUX_URL = await serve((request, response) => {
      request.resume();
      if (request.method === "GET") return void response.writeHead(404).end();
      const error =
        replies++ === 0
          ? `unable to parse 'm,host=${CARD} count=1i': bad timestamp`
          : `partial write: max-values-per-tag limit exceeded (1/1): measurement="m" tag="host" value="${MAIL}" dropped=1`;
      response.writeHead(400, { "content-type": "application/json" }).end(JSON.stringify({ error }));
    });
    const job = await sumsJob({ ALERT_WEBHOOK_URL: url, INFLUX_URL, BATCH_SIZE: "1" });
    await produce(job.topic, [event(1, CARD), event(61, MAIL), event(121, "a")]);
    const running = startWeir(["run"], job.env);
    const { port } = await running.waitForLog("The status page is at");
    await running.waitFor(() => /max-values-per-tag limit/.test(alerts.join()) && /\(sink\)/.test(alerts.join()));
    const pages = await Promise.all(
      ["", "api/status", "metrics"].map(async (path) =>
        (await fetch(`http://127.0.0.1:${String(port)}/${path}`)).text(),
      ),
    );
    const { stderr } = await running.stop();
    const statuses = await Promise.all([run(["status"], job.env), run(["status", "--json"], job.env)]);

    for (const told of [stderr, ...statuses.map(({ stdout }) => stdout)]) {
      expect(told).toContain("InfluxDB answered 400: max-values-per-tag limit exceeded");
    }
    expect([stderr, ...alerts, ...pages, ...statuses.map(({ stdout }) => stdout)].join()).not.toMatch(PRIVATE);
  });

  it("quotes no event when it halts at DLQ_HALT_RATIO, or guesses at a path", async () => {
    const env = { ...SUMS, ...(await createDatabase()).env };
    const bad = saved(`${event(1, "a", MAIL)}\n`.repeat(100), "bad.ndjson");
    const nested = saved(JSON.stringify({ time: T0, n: 1, users: { [MAIL]: { host: "a" } } }), "nested.ndjson");
    const [halted, guessed] = await Promise.all([
      run(["run", bad], { ...env, DLQ_HALT_RATIO: "0.5" }, 1),
      run(["run", nested], env),
    ]);
    expect(halted.stderr).toContain("reaches DLQ_HALT_RATIO");
    expect(guessed.stderr).toContain("Did you mean a path that ends in host?");
    expect(halted.stderr + guessed.stderr).not.toMatch(PRIVATE);
  });

  it("does not quote the row that it takes for a header", async () => {
    const env = { ...SUMS, ...(await createDatabase()).env, CSV_COLUMNS: "time,host,n" };
    const { stderr } = await run(["run", saved(`never,${MAIL},none\n${T0},a,1\n${T0},b,2\n`, "rows.csv")], env);
    expect(stderr).toContain("is taken for a header");
    expect(stderr).not.toMatch(PRIVATE);
  });

  it("gives neither tags nor values of what a scheduled audit finds", async () => {
    const job = await sumsJob();
    await produce(job.topic, [event(1, MAIL), event(61, "a")]);
    await run(["run", "--drain"], job.env);
    await job.database.write([`m,host=${MAIL} total=${CARD} ${T0}`]);
    const running = startWeir(["run"], { ...job.env, AUDIT_CRON: "* * * * * *" });
    const { msg } = await running.waitForLog("The audit found faults");
    expect(msg).toContain("a point of m at 2026-03-10T12:00:00Z is different");
    expect((await running.stop()).stderr).not.toMatch(PRIVATE);
  });

  it("logs nothing of the errors that a program's functions throw", async () => {
    const setup = await sumsJob();
    await produce(setup.topic, [event(1, MAIL)]);
    const lines: string[] = [];
    const hear = (...all: unknown[]) => void lines.push(inspect(all, { depth: 9 }));
    let isBug = false;
    const job = createJob({
      ...loadConfig(setup.env),
      enrichRetryDelay: "1ms",
      logger: { debug: hear, info: hear, warn: hear, error: hear },
      lookup: {
        key: ({ host }) => host as string,
        find: (key) => Promise.reject(Object.assign(new Error(`no user ${key}`, { cause: key }), { key })),
        retryError: () => !isBug,
      },
    });
    const outcome = job.drain().catch((error) => error);
    await until(() => lines.join().includes("The look-up service is down"));
    isBug = true;
    expect((await outcome).message).toBe(`no user ${MAIL}`);
    expect(lines.join()).toContain("The job has failed");
    expect(lines.join()).not.toMatch(PRIVATE);
  });

  it("leaves files and folders that are their owner's alone", async ({ skip }) => {
    skip(process.platform === "win32", "Windows has no such modes");
    const root = emptyFolder();
    const env = { ...SUMS, ...(await createDatabase()).env };
    const input = saved(`${event(1, "a")}\n${event(2, "a", "x")}\n`, "events.ndjson");
    const old = saved("");
    chmodSync(old, 0o644);
    await Promise.all([
      run(["run", input], { ...env, DLQ_FILE: old }),
      run(["run", input], {
        ...env,
        DLQ_FILE: join(root, "letters/of/job.ndjson"),
        CHECKPOINT_DIR: join(root, "checkpoints"),
        SAVEPOINT_URL: join(root, "savepoints"),
        DLQ_ARCHIVE_URL: join(root, "archive"),
      }),
    ]);
    const entries = readdirSync(root, { recursive: true, encoding: "utf8" }).map((name) => {
      const stats = statSync(join(root, name));
      return { name, isFile: stats.isFile(), mode: stats.mode & 0o777 };
    });
    const holders = new Set(entries.filter(({ isFile }) => isFile).map(({ name }) => name.split("/")[0]));
    expect([...holders].sort()).toEqual(["archive", "checkpoints", "letters", "savepoints"]);
    expect(entries.filter(({ isFile, mode }) => mode !== (isFile ? 0o600 : 0o700))).toEqual([]);
    expect(statSync(old).mode & 0o777).toBe(0o600);
  });
});

it("--output csv has no cell that begins a formula, whatever a spreadsheet splits at", async () => {
  const tags = ["a;=1+1;b", "a\t@SUM(1)", "a|+1+1", "a =1+1", "a,-2+3", 'a;"=1+1";b', "\t=1", " =1", "a\n=1", "a; - 1"];
  const harmless = ["-12.5", "New York - JFK", "ada@example.com", "eu-west-1"];
  const stdin = [...tags, ...harmless].map((host) => `${event(1, host)}\n`).join("");
  const { stdout } = await run(["preview", "-", "--output", "csv"], SUMS, 0, stdin);
  for (const separator of [",", ";", "\t", "|", " "]) {
    const cells = stdout.split(/[\r\n]/).flatMap((line) => line.split(separator));
    const formulas = cells.filter((cell) => /^[\s"]*[=+@-]./.test(cell) && cell !== "-12.5");
    expect(formulas, separator).toEqual([]);
  }
  expect(stdout).toContain(`,"a;'=1+1;b",`);
  for (const tag of harmless) expect(stdout).toContain(`Z,${tag},1,1\n`);
});
