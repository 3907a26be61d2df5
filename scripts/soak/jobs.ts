// Deals the live jobs, so that every kind of query comes up soon, with shards and without.
import type { Random } from "../../test/checker/index.js";
import type { FaultName } from "../../test/faults/catalogue/index.js";
import { type Candidate, drawJobs, KINDS, kindsOf } from "./kinds.js";

const CANDIDATES = 1000;

interface Place {
  readonly shards: number;
  readonly faults: readonly FaultName[];
}

/** Gives a job of the kind that has had the fewest so far. Nothing stands for the plain job. */
export function jobDealer(random: Random): (place: Place) => Candidate | undefined {
  const drawn = drawJobs(CANDIDATES, random);
  const alone = drawn.map((job) => ({ ...job, hasPace: false })).filter(writesOften);
  const deck = [undefined, ...drawn, ...alone].map((job) => ({ job, kinds: kindsOf(job) }));
  const [whole, sharded] = [new Map<string, number>(), new Map<string, number>()];
  return (place) => {
    const dealt = place.shards > 1 ? sharded : whole;
    const timesOf = (kind: string): number => dealt.get(kind) ?? 0;
    const fitting = deck.filter(({ job }) => job === undefined || fits(job, place));
    const possible = KINDS.filter((kind) => fitting.some(({ kinds }) => kinds.includes(kind)));
    const kind = random.pick(bestOf(possible, (it) => -timesOf(it)));
    const having = fitting.filter(({ kinds }) => kinds.includes(kind));
    const card = random.pick(bestOf(having, ({ kinds }) => kinds.filter((it) => timesOf(it) === 0).length));
    for (const each of card.kinds) dealt.set(each, timesOf(each) + 1);
    return card.job;
  };
}

function bestOf<T>(all: readonly T[], rankOf: (item: T) => number): T[] {
  const best = Math.max(...all.map(rankOf));
  return all.filter((it) => rankOf(it) === best);
}

/** Whether it is one query, whose own points can show that it gets on. */
function writesOften(job: Candidate): boolean {
  const kinds = kindsOf(job);
  return kinds.includes("one query in SQL") && !kinds.includes("HAVING");
}

function fits({ hasPace, base }: Candidate, { shards, faults }: Place): boolean {
  if (!hasPace && (shards > 1 || faults.includes("an InfluxDB outage fills the buffer"))) return false;
  // That fault lets writes arrive later than a rewrite waits for them, which is a stated limit.
  return !(base.latenessMs && faults.includes("SIGTERM while InfluxDB hangs"));
}
