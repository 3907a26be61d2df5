import { expect, it } from "vitest";
import { assertSamePoints, produce } from "../../support/index.js";
import { event, jsonLines, replay, run, sumsJob, T0 } from "../../support/sums-job.js";

const AUDIT = ["audit", "--from", "2026-03-10", "--to", "2026-03-11"];
const TEXTS = [
  'say "hi", a=1 \\',
  "two\r\nlines\nm,host=x state=1 0\n",
  "\\n \\\\ é😀\0\t",
  "12",
  `${"é".repeat(32_767)}"`,
];

it("puts text and booleans into InfluxDB as they were, through a refusal, and audits and repairs them", async () => {
  const job = await sumsJob({ AGGREGATES: "last(cast(n as text)) as state, cast(count() > 1 as boolean) as busy" });
  await job.database.write([`m,host=old state=1 ${T0}`]);
  await produce(job.topic, [event(1, "0", "earlier"), ...TEXTS.map((text, at) => event(2, String(at), text))]);
  await run(["run", "--drain"], job.env);
  expect((await run(["check"], job.env, 1)).stdout).toContain(
    "holds state as float, and InfluxDB refuses the job's string",
  );

  await job.database.query("DROP MEASUREMENT m");
  expect(await replay(["--reason", "sink"], job.env)).toMatchObject({ takenIn: TEXTS.length, failedAgain: 0 });
  const points = TEXTS.map((state, at) => {
    return { measurement: "m", tags: { host: String(at) }, fields: { state, busy: at === 0 }, timeMs: T0 };
  });
  assertSamePoints(await job.database.points("m"), points);

  await job.database.write([`m,host=3 state="12.0",busy=true ${T0}`]);
  const findings = jsonLines((await run([...AUDIT, "--json"], job.env, 1)).stdout).filter(
    ({ kind }) => kind === "different",
  );
  expect(findings).toMatchObject([{ expected: { state: "12", busy: false }, stored: { state: "12.0", busy: true } }]);
  await run([...AUDIT, "--repair"], job.env);
  assertSamePoints(await job.database.points("m"), points);
});
