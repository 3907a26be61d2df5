import { inflict, type Servers } from "../../test/faults/catalogue/index.js";
import { destinationsOf } from "../../test/faults/drawn/job.js";
import { drawnEvidenceOf } from "../../test/faults/drawn/verdict.js";
import { drawnWorkload } from "../../test/faults/drawn/workload.js";
import { Lane } from "../../test/faults/lane.js";
import { type Evidence, evidenceOf } from "../../test/faults/verdict.js";
import { createDatabase, onEnd } from "../../test/support/index.js";
import { FOR_SHORT_LIFE } from "../../test/support/weir.js";
import { ALL_SERVER_FAULTS, type LanePlan, type Round } from "./plan.js";
import type { Score } from "./score.js";

/** The servers of the live jobs. Only those that the soak has started itself can be struck. */
export interface Site {
  readonly brokers: string[];
  readonly influxUrl: string;
  readonly own?: Servers;
}

async function laneOf({ seed, shape, shards, job }: LanePlan, { brokers, influxUrl }: Site): Promise<Lane> {
  const database = await createDatabase({ url: influxUrl, version: 1 });
  onEnd(() => database.query(`DROP DATABASE "${database.name}"`));
  for (const name of job ? destinationsOf(job) : [])
    await database.query(`CREATE RETENTION POLICY "${name}" ON "${database.name}" DURATION INF REPLICATION 1`);
  const kafka = { brokers, proxyRoutes: [] };
  return new Lane({
    seed,
    shape,
    shards,
    kafka,
    database,
    nodeArgs: FOR_SHORT_LIFE,
    workload: job && drawnWorkload(job),
  });
}

/** No fault begins after `untilMs`. A job that fails leaves the round, and the others are judged in any case. */
export async function runRound(round: Round, site: Site, score: Score, untilMs: number): Promise<void> {
  const lanes = new Map<Lane, { readonly plan: LanePlan; readonly met: string[]; evidence?: Evidence }>();
  for (const plan of round.lanes) lanes.set(await laneOf(plan, site), { plan, met: [] });
  const kafkaLogs = (): Record<string, string> =>
    Object.fromEntries((site.own?.kafka.nodes ?? []).map(({ id, process }) => [`kafka-${id}.log`, process.log()]));
  const fail = async (lane: Lane, why: string): Promise<void> => {
    const { plan, met, evidence } = lanes.get(lane)!;
    lanes.delete(lane);
    score.fail(lane.name, why, {
      "plan.json": JSON.stringify({ met, settings: lane.env, ...plan }, null, 2),
      "weir.log": lane.logs(),
      "sent.txt": lane.influx?.recorder.lines().join("\n") ?? "",
      ...(evidence && { "run.json": JSON.stringify(evidence.run) }),
      ...kafkaLogs(),
    });
    await Promise.all([
      lane.traffic?.pause(),
      ...lane.replicas.flatMap(({ history }) => history.map((it) => it.kill())),
    ]);
  };
  const inEachLane = (work: (lane: Lane) => Promise<unknown>): Promise<unknown> =>
    Promise.all([...lanes.keys()].map((lane) => work(lane).catch((error: Error) => fail(lane, String(error.stack)))));

  await inEachLane(async (lane) => {
    const { plan, met } = lanes.get(lane)!;
    await lane.start();
    for (const fault of plan.faults) {
      if (Date.now() >= untilMs) break;
      await score.time(lane.shards > 1 ? `with shards: ${fault}` : fault, () => inflict(fault, lane));
      met.push(fault);
    }
    // That leaves the processor to the jobs that still have faults to come.
    await lane.traffic.pause();
  });
  for (const lane of lanes.keys()) lane.traffic.resume();

  for (const fault of round.serverFaults) {
    if (Date.now() >= untilMs || lanes.size === 0) break;
    await score.time(fault, async () => {
      await ALL_SERVER_FAULTS[fault](site.own!, [...lanes.keys()]).catch((error: Error) =>
        score.fail("servers", `${fault}: ${error.stack}`, kafkaLogs()),
      );
      for (const { met } of lanes.values()) met.push(fault);
      await inEachLane((lane) => lane.recover());
    });
  }

  await inEachLane(async (lane) => {
    const own = lanes.get(lane)!;
    own.evidence = await (own.plan.job ? drawnEvidenceOf(lane, own.plan.job) : evidenceOf(lane));
  });
  await inEachLane(async (lane) => {
    const { plan, met, evidence } = lanes.get(lane)!;
    const violations = evidence!.check();
    if (violations.length > 0) await fail(lane, violations.join("\n"));
    else score.pass(plan, evidence!.run, met.length);
  });
}
