// In version 1, `last(lower(x))` is a number. Its job has read 12:00:10 with u = "3" and v = 1, and 12:00:20 with "20" and 2.
import { expect, it } from "vitest";
import { StoredJob } from "./stored-job.js";

const fieldsWith = (number: (text: string) => string) =>
  `last(${number("lower(u)")}) as l, last(v) as lv, last(floor(v * 100)) as lf, max(${number("upper(u)")}) * 2 as twice,
   min(${number("lower(u)")}) filter (where v > 1) as big, min(${number("lower(u)")}) as lo`;

function storedJob() {
  const job = new StoredJob(["12:00:10 a 1 3", "12:00:20 a 2 20", "12:00:15 a 4 9"]);
  job.hasCheckpoints("1/text-functions.weir");
  return job;
}

it("a job whose fields read text as numbers goes on with casts", async () => {
  const job = storedJob();
  await job.drain({ AGGREGATES: fieldsWith((text) => `cast(${text} as float)`), MEASUREMENT: "events" });
  expect(job.points()).toEqual(["12:00 events l=20,lv=2,lf=200,twice=40,big=9,lo=3"]);
});

it("to leave them out is a change, which names the casts or rebuilds", async () => {
  const settings = { AGGREGATES: "last(lower(u)) as l", MEASUREMENT: "events" };
  const refused = storedJob();
  await expect(refused.drain(settings)).rejects.toThrow();
  expect(refused.cluster.violations[0]).toMatch(/was made with .*last\(cast\(lower\(u\) as float\)\) as l/);
  const job = storedJob();
  await job.drain({ ...settings, ON_JOB_CHANGE: "rebuild" });
  expect(job.points()).toEqual(['12:00 events l="20"']);
});
