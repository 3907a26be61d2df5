import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { inflict, type Servers } from "../../test/faults/catalogue/index.js";
import { Lane } from "../../test/faults/lane.js";
import { verdictOn } from "../../test/faults/verdict.js";
import { createDatabase } from "../../test/support/index.js";
import { ALL_SERVER_FAULTS, type Round } from "./plan.js";

/** What the rounds have come to so far. */
export class Score {
  /** For each kind of fault, the time from each strike until the job had got on again. */
  readonly durationsMs = new Map<string, number[]>();
  readonly checked = { jobs: 0, sharded: 0, events: 0, lines: 0, points: 0, deadLetters: 0 };
  failures = 0;

  constructor(readonly evidenceFolder: string) {}

  get faults(): number {
    return [...this.durationsMs.values()].flat().length;
  }

  async time(fault: string, strike: () => Promise<unknown>): Promise<void> {
    const startMs = Date.now();
    await strike();
    this.durationsMs.set(fault, [...(this.durationsMs.get(fault) ?? []), Date.now() - startMs]);
  }

  fail(name: string, why: string, files: Record<string, string>): void {
    this.failures++;
    const folder = join(this.evidenceFolder, name);
    mkdirSync(folder, { recursive: true });
    for (const [file, text] of Object.entries({ "failure.txt": why, ...files }))
      writeFileSync(join(folder, file), text);
    console.log(`FAILED ${name}: ${why.split("\n").slice(0, 5).join("\n  ")}\n  The evidence is in ${folder}`);
  }
}

/** No fault begins after `untilMs`. The jobs are judged in any case. */
export async function runRound(round: Round, servers: Servers, score: Score, untilMs: number): Promise<void> {
  const database = await createDatabase({ url: servers.influx.url, version: 1 });
  const kafka = { brokers: servers.kafka.brokers, proxyRoutes: [] };
  const plans = new Map(round.lanes.map((plan) => [new Lane({ ...plan, kafka, database }), plan]));
  const fail = (lane: Lane, why: string, files = {}): void => {
    score.fail(lane.name, why, {
      "plan.json": JSON.stringify({ ...plans.get(lane), serverFaults: round.serverFaults }, null, 2),
      "weir.log": lane.logs(),
      "sent.txt": lane.influx?.recorder.lines().join("\n") ?? "",
      ...Object.fromEntries(servers.kafka.nodes.map(({ id, process }) => [`kafka-${id}.log`, process.log()])),
      ...files,
    });
    plans.delete(lane);
  };
  const inEachLane = (work: (lane: Lane) => Promise<void>): Promise<unknown> =>
    Promise.all([...plans.keys()].map((lane) => work(lane).catch((error: Error) => fail(lane, String(error.stack)))));

  await inEachLane(async (lane) => {
    await lane.start();
    for (const fault of plans.get(lane)!.faults) {
      const name = lane.shards > 1 ? `with shards: ${fault}` : fault;
      if (Date.now() < untilMs) await score.time(name, () => inflict(fault, lane));
    }
  });

  for (const fault of round.serverFaults) {
    const lanes = [...plans.keys()];
    if (Date.now() >= untilMs || lanes.length === 0) break;
    const strike = async (): Promise<void> => {
      await ALL_SERVER_FAULTS[fault](servers, lanes);
      await inEachLane((lane) => lane.recover());
    };
    await score
      .time(fault, strike)
      .catch((error: Error) => lanes.forEach((lane) => fail(lane, `${fault}: ${error.stack}`)));
  }

  await inEachLane(async (lane) => {
    const { run, violations } = await verdictOn(lane);
    if (violations.length > 0) return fail(lane, violations.join("\n"), { "run.json": JSON.stringify(run) });
    score.checked.jobs++;
    if (lane.shards > 1) score.checked.sharded++;
    score.checked.events += run.events.length;
    score.checked.lines += run.sentLines.length;
    score.checked.points += run.stored.length;
    score.checked.deadLetters += run.deadLetters.length;
  });
}
