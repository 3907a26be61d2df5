// `npm run bench -- [--runs 3] [--events N] [--peers flink,streams | none] [--heap MB] [--against CLI.JS]
//   [--json] [--chart FILE]`
import { writeFileSync } from "node:fs";
import { cpus } from "node:os";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { run } from "../test/stack/processes.js";
import { chartOf } from "./chart.js";
import { type Contender, flink, kafkaStreams, type Peer, weirContender } from "./contenders.js";
import { type Figures, figuresOf, formatFigure, type Round, spread, tableOf } from "./figures.js";
import { Disqualified, measure, type Run } from "./measure.js";
import { say, withStack } from "./setup.js";
import { fill, STANDARD, type Workload } from "./workload.js";

const PEERS: Record<string, () => Promise<Peer>> = { flink, streams: kafkaStreams };
/** The first is roomy. A smaller heap keeps a peer's speed if it costs at most a tenth more CPU. */
const HEAPS_MB = [1024, 512, 384, 256, 192, 128];
const TOLERANCE = 1.1;

const { values: options } = parseArgs({
  options: {
    runs: { type: "string", default: "3" },
    events: { type: "string", default: String(STANDARD.events) },
    peers: { type: "string", default: "flink,streams" },
    heap: { type: "string" },
    against: { type: "string" },
    json: { type: "boolean" },
    chart: { type: "string" },
  },
});

await withStack(async ({ kafka, influx }) => {
  const events = Number(options.events);
  say(`Filling a topic with ${formatFigure(events)} events, and one with a tenth of that`);
  const whole = await fill(kafka.brokers, { ...STANDARD, events });
  const short = await fill(kafka.brokers, { ...STANDARD, events: Math.floor(events / 10) });
  const time = async (contender: Contender, workload: Workload): Promise<Run> => {
    const result = await measure(contender, workload, influx);
    const cost = `${result.cpuSeconds.toFixed(1)} CPU-s, ${result.seconds.toFixed(1)} s, ${result.peakMb.toFixed(0)} MB`;
    say(`  ${contender.name}, ${formatFigure(workload.events)} events: ${cost}`);
    return result;
  };

  const names = options.peers === "none" ? [] : options.peers.split(",");
  const peers = await Promise.all(
    names.map(async (name) => ({ peer: await PEERS[name]!(), heapMb: Number(options.heap ?? HEAPS_MB[0]) })),
  );
  if (options.heap === undefined && peers.length > 0) {
    say("Finding the better peer, and the smallest heap that keeps its speed");
    const costs: number[] = [];
    for (const { peer, heapMb } of peers) costs.push((await time(peer(heapMb), short)).cpuSeconds);
    const better = peers[costs.indexOf(Math.min(...costs))]!;
    better.heapMb = await smallestHeap((heapMb) => time(better.peer(heapMb), whole));
  }

  const entries = [
    { contender: weirContender(), heapMb: undefined },
    ...peers.map(({ peer, heapMb }) => ({ contender: peer(heapMb), heapMb })),
    ...(options.against ? [{ contender: weirContender([], {}, resolve(options.against)), heapMb: undefined }] : []),
  ];
  const rounds: Round[][] = entries.map(() => []);
  const floors: { perCpuSecond: number; perSecond: number }[] = [];
  for (let round = 1; round <= Number(options.runs); round++) {
    say(`Round ${round}`);
    const { stdout } = await run(process.execPath, [
      fileURLToPath(new URL("floor.js", import.meta.url)),
      whole.sampleFile,
    ]);
    floors.push(JSON.parse(stdout) as (typeof floors)[number]);
    for (const [at, { contender }] of entries.entries()) {
      rounds[at]!.push({ whole: await time(contender, whole), short: await time(contender, short) });
    }
  }
  const floor = {
    name: "JSON.parse alone",
    perCpuSecond: spread(floors.map((it) => it.perCpuSecond)),
    perSecond: spread(floors.map((it) => it.perSecond)),
  };
  report(
    [...entries.map(({ contender, heapMb }, at) => figuresOf(contender.name, rounds[at]!, heapMb)), floor],
    events,
  );
});

async function smallestHeap(time: (heapMb: number) => Promise<Run>): Promise<number> {
  let [best, leastCpu] = [HEAPS_MB[0]!, Infinity];
  for (const heapMb of HEAPS_MB) {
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

function report(all: readonly Figures[], events: number): void {
  const speedOf = (it: Figures) => it.perCpuSecond!.median;
  const [weir, floor] = [all[0]!, all.at(-1)!];
  const better = all.slice(1, options.against ? -2 : -1).toSorted((a, b) => speedOf(b) - speedOf(a))[0];
  const ratios = {
    speedToBetterPeer: better && speedOf(weir) / speedOf(better),
    memoryToBetterPeer: better && weir.peakMb!.median / better.peakMb!.median,
    speedToOtherBuild: options.against ? speedOf(weir) / speedOf(all.at(-2)!) : undefined,
    speedToFloor: speedOf(weir) / speedOf(floor),
  };
  const machine = `${cpus().length} cores of ${cpus()[0]!.model}, Node ${process.versions.node}`;
  if (options.chart) writeFileSync(options.chart, chartOf(all));
  if (options.json) return console.log(JSON.stringify({ machine, events, contenders: all, ratios }));
  console.log(`${tableOf(all)}\n\nMedians of ${options.runs} runs, with the least and the most. ${machine}.`);
  const line = (what: string, ratio: number | undefined, target: string) =>
    ratio && console.log(`${what}: ${ratio.toFixed(2)} (the target is ${target})`);
  line(`Weir's events per CPU-second over ${better?.name}'s`, ratios.speedToBetterPeer, "at least 3");
  line(`Weir's peak memory over ${better?.name}'s`, ratios.memoryToBetterPeer, "at most 0.2");
  line("Weir's events per CPU-second over the other build's", ratios.speedToOtherBuild, "at least 0.97");
  line("Weir's events per CPU-second over the floor's", ratios.speedToFloor, "at least 1");
}
