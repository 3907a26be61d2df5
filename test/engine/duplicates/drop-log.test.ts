import { expect, test } from "vitest";
import { DropLog } from "../../../src/engine/duplicates/drop-log.js";
import type { PartitionLog } from "../../../src/engine/duplicates/partition-log.js";
import { Random } from "../../checker/random.js";

const RULE = { timeField: "t", deduplicate: { by: "id", withinMs: 1000 } };
const stored = (log: DropLog) => new DropLog(JSON.parse(JSON.stringify(log.snapshot())));

function read(log: PartitionLog, from: number, until: number, drops: (offset: number, index: number) => boolean) {
  log.begin(from, "topic", from);
  for (let offset = from; offset < until; offset++) {
    for (const index of [0, 1, 2, 300])
      if (log.wasDropped(offset, index) === undefined && drops(offset, index)) log.drop(offset, index);
  }
  log.reached(until);
}

test.for([0.03, 0.5, 0.98])("each event keeps its first verdict, wherever reading goes on: %d dropped", (share) => {
  const [random, base] = [new Random(1), 2 ** 40];
  const verdicts = new Map<string, boolean>();
  let log = new DropLog(undefined);
  for (let step = 0, from = base; step < 150; step++) {
    if (random.chance(0.2)) from = base + random.int(0, 4000);
    read(log.of(RULE).of("in:0"), from, (from += random.int(0, 60)), (offset, index) => {
      verdicts.set(`${offset} ${index}`, verdicts.get(`${offset} ${index}`) ?? random.chance(share));
      return verdicts.get(`${offset} ${index}`)!;
    });
    if (random.chance(0.1)) log = stored(log);
  }
  const own = stored(log)
    .of({ ...RULE, deduplicate: { by: " (id)", withinMs: 1000 } })
    .of("in:0");
  for (let offset = base + 5000; offset >= base - 1; offset--) {
    const isJudged = [0, 1, 2].every((later) => verdicts.has(`${offset + later} 0`));
    if (own.hasJudged(offset, offset + 2) !== isJudged) expect.fail(`offset ${offset}`);
    for (const index of [300, 0, 1, 2])
      if (own.wasDropped(offset, index) !== verdicts.get(`${offset} ${index}`)) expect.fail(`${offset} ${index}`);
  }
  expect(log.of({ ...RULE, timeField: "sent" }).ranges).toEqual([]);
});

test("a duplicate takes about two bytes, and the oldest make room for more", () => {
  const [random, log] = [new Random(1), new DropLog(undefined)];
  const own = log.of(RULE).of("in:0");
  for (let from = 0; from < 200_000; from += 1000)
    read(own, from, from + 1000, (_, index) => index === 0 && random.chance(0.03));
  expect(stored(log).sizeBytes / 6000).toBeLessThan(2.2);
  log.trim(6000);
  const offset = stored(log).forgotten.get("in:0")!;
  expect(log.sizeBytes).toBeLessThanOrEqual(6000);
  expect([own.hasJudged(offset - 1, offset), own.hasJudged(offset, 199_999)]).toEqual([false, true]);
});

test("it forgets offsets that have come to mean other records", () => {
  const log = new DropLog(undefined);
  const own = log.of(RULE).of("in:0");
  read(own, 0, 10, () => true);
  log.forgetFrom("in:0", 5);
  expect([own.wasDropped(4, 2), own.wasDropped(5, 0)]).toEqual([true, undefined]);
  expect([own.isOfAnother("topic"), own.isOfAnother(undefined), own.isOfAnother("new")]).toEqual([false, false, true]);
});
