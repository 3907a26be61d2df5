import type { InfluxServer } from "../test/support/index.js";
import type { Contender, Peer } from "./contenders.js";
import { type Figures, figuresOf, formatFigure, type Round } from "./figures.js";
import { Disqualified, measure, type Run, type SummedWorkload } from "./measure.js";
import { say } from "./setup.js";
import type { Workload } from "./workload.js";

/** A topic, and one with a tenth of its events, which measures what starting and warming up cost. */
export interface Topics<Each = Workload | SummedWorkload> {
  readonly whole: Each;
  readonly short: Each;
}

/** One job, as Weir and others do it. Weir comes first. */
export interface Comparison {
  readonly title: string;
  readonly entries: readonly { readonly contender: Contender | Peer; readonly topics: Topics }[];
  /** The heaps that a peer may get, from a roomy one down. */
  readonly heapsMb?: readonly number[];
  /** One event a line, for a loop that only calls `JSON.parse`. */
  readonly floorFile?: string;
}

/** Fills its topics, with its usual number of events unless it is given one. */
export type BenchJob = (brokers: string[], events?: number) => AsyncIterable<Comparison>;

/** A smaller heap keeps a peer's speed if it costs at most a tenth more CPU. */
const TOLERANCE = 1.1;

export async function fillBoth<Each>(events: number, fill: (events: number) => Promise<Each>): Promise<Topics<Each>> {
  say(`Filling a topic with ${formatFigure(events)} events, and one with a tenth of that`);
  return { whole: await fill(events), short: await fill(Math.floor(events / 10)) };
}

export function mapTopics<From, To>({ whole, short }: Topics<From>, change: (each: From) => To): Topics<To> {
  return { whole: change(whole), short: change(short) };
}

/** Runs the contenders in turn, `runs` times. Without `heapMb`, each peer gets the smallest heap that keeps its speed. */
export async function compare(
  { entries, heapsMb = [] }: Comparison,
  { runs, heapMb, influx }: { runs: number; heapMb?: number; influx: InfluxServer },
): Promise<Figures[]> {
  const time = async (contender: Contender, workload: Topics["whole"]): Promise<Run> => {
    const run = await measure(contender, workload, influx);
    const cost = `${run.cpuSeconds.toFixed(1)} CPU-s, ${run.seconds.toFixed(1)} s, ${run.peakMb.toFixed(0)} MB`;
    say(`  ${contender.name}, ${formatFigure(workload.events)} events: ${cost}`);
    return run;
  };
  const all: { contender: Contender; topics: Topics; heapMb?: number; rounds: Round[] }[] = [];
  for (const { contender, topics } of entries) {
    if (typeof contender !== "function") all.push({ contender, topics, rounds: [] });
    else {
      const own = heapMb ?? (await smallestHeap(heapsMb, (it) => time(contender(it), topics.whole)));
      all.push({ contender: contender(own), topics, heapMb: own, rounds: [] });
    }
  }
  for (let round = 1; round <= runs; round++) {
    for (const { contender, topics, rounds } of all) {
      rounds.push({ whole: await time(contender, topics.whole), short: await time(contender, topics.short) });
    }
  }
  return all.map((it) => figuresOf(it.contender.name, it.rounds, it.heapMb));
}

async function smallestHeap(heapsMb: readonly number[], time: (heapMb: number) => Promise<Run>): Promise<number> {
  let [best, leastCpu] = [heapsMb[0]!, Infinity];
  for (const heapMb of heapsMb.length > 1 ? heapsMb : []) {
    say(`  With ${heapMb} MB:`);
    try {
      const { cpuSeconds } = await time(heapMb);
      if (cpuSeconds > leastCpu * TOLERANCE) break;
      [best, leastCpu] = [heapMb, Math.min(leastCpu, cpuSeconds)];
    } catch (error) {
      if (!(error instanceof Disqualified) || leastCpu === Infinity) throw error;
      break;
    }
  }
  return best;
}
