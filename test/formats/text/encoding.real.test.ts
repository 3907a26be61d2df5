import { expect, test } from "vitest";
import { event, exported, ndjson, point, replay, run, saved, sumsJob } from "../../support/sums-job.js";
import { assertSamePoints, produce, startWeir } from "../../support/index.js";

const in1251 = (text: string) => Buffer.from(text.replaceAll("Москва", "\xcc\xee\xf1\xea\xe2\xe0"), "latin1");

test("records in Windows-1251 are refused, then read and replayed once INPUT_ENCODING names it", async () => {
  const job = await sumsJob();
  await produce(job.topic, [{ value: in1251(event(1, "Москва", 1)) }]);
  await run(["run", "--drain"], job.env);
  const env = { ...job.env, INPUT_ENCODING: "windows-1251", ON_JOB_CHANGE: "rebuild" };
  const later = [event(2, "Москва", 2), event(3, "Москва", "x"), event(4, "Москва", "x")];
  await produce(
    job.topic,
    later.map((text) => ({ value: in1251(text) })),
  );
  await run(["run", "--drain"], env);

  const [refused, second, third] = await exported(env);
  expect([refused.message, second.value_base64]).toEqual([
    expect.stringContaining("INPUT_ENCODING"),
    in1251(later[1]!).toString("base64"),
  ]);
  const asExported = ndjson([refused, { ...second, value_base64: undefined, value: event(3, "Москва", 4) }]);
  const savedAgain = in1251(ndjson([{ ...third, value_base64: undefined, value: event(4, "Москва", 8) }]));
  const running = startWeir(["run"], env);
  expect(await replay([saved(asExported)], env)).toMatchObject({ takenIn: 2 });
  expect(await replay([saved(savedAgain)], env)).toMatchObject({ takenIn: 1 });
  await produce(job.topic, [event(121, "b")]);
  await running.waitFor(async () => (await job.database.points("m"))[0]?.fields.count === 4);
  await running.stop();
  assertSamePoints(await job.database.points("m"), [point(0, "Москва", 4, 15)]);
});
