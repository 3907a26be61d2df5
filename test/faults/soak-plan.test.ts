import { expect, it } from "vitest";
import { KINDS, kindsOf } from "../../scripts/soak/kinds.js";
import { planRounds } from "../../scripts/soak/plan.js";

it("deals every kind of query in a soak of 200 faults, with shards and without", () => {
  const rounds = [...planRounds({ seed: 1, faults: 200, lanes: 5, brokers: 1, shards: 0, "server-faults": 2 })];
  const lanes = rounds.flatMap((round) => round.lanes);
  const missing = (isSharded: boolean) => {
    const dealt = lanes.flatMap(({ shards, job }) => (shards > 1 === isSharded ? kindsOf(job) : []));
    return KINDS.filter((kind) => !dealt.includes(kind));
  };

  expect([...lanes.flatMap((it) => it.faults), ...rounds.flatMap((it) => it.serverFaults)]).toHaveLength(200);
  expect(missing(false)).toEqual([]);
  // With shards, a plain query runs beside the drawn ones.
  expect(missing(true)).toEqual(["one query in SQL"]);
});
