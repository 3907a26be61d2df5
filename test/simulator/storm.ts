import { fromRecord } from "../../src/runtime/dead-letters/headers.js";
import type { DeadLetter } from "../../src/engine/ledger/dead-letter.js";
import { commandRecord } from "../../src/runtime/commands/commands.js";
import { eventText, idOf, MEASUREMENT, type Replayed, withReadings } from "../checker/index.js";
import { recordAudit } from "./audit.js";
import type { Cluster } from "./cluster.js";
import { replaysOf } from "./duplicates.js";
import { type Fate, MAX_DELAY_MS } from "./host.js";
import { type Fault, hasShards, START_MS } from "./plan.js";
import { rescale, whileStopped } from "./rescale.js";
import { KEYS } from "./traffic.js";

const BAD_FATES: Fate[] = ["slow", "lost", "unanswered", "unanswered", "zombie"];

/** Runs the replicas under the plan's faults and operators. It resolves, with the replays, when the faults have ended. */
export async function storm(cluster: Cluster): Promise<Replayed[]> {
  const { plan, random, scheduler, influx } = cluster;
  const endMs = START_MS + plan.stormMs;
  const isRaging = () => scheduler.nowMs < endMs;
  const strikes = (fault: Fault, share: number) => isRaging() && plan.faults.includes(fault) && random.chance(share);
  // When the last delayed request has arrived and the last pause is over.
  let calmAtMs = endMs;
  const lasting = (forMs: number) => {
    calmAtMs = Math.max(calmAtMs, scheduler.nowMs + forMs);
    return forMs;
  };

  cluster.fateOf = (_, what) => {
    const isWrite = what === "write";
    // Shards leave notes all the time, and would hardly get anything else done.
    const weight = isWrite || what.startsWith("commit") ? 2 : what === "post" ? 0.1 : 0.4;
    if (!strikes(isWrite ? "influx" : "kafka", weight * plan.faultShare)) return "served";
    lasting(MAX_DELAY_MS);
    return random.pick(BAD_FATES);
  };
  cluster.atAwait = (host) => {
    // The blow falls in this wait, or in one of the next few.
    const soon = (blow: () => void) => scheduler.after(random.pick([0, 10, 30]), blow);
    if (strikes("kill", plan.faultShare / 6)) soon(() => cluster.kill(host));
    if (strikes("pause", plan.faultShare / 6)) soon(() => cluster.pause(host, lasting(random.int(100, 16_000))));
  };
  cluster.onExit = () =>
    scheduler.after(random.int(1, 3000), () => isRaging() && !cluster.isHeld && launch(cluster, true));
  cluster.kafka.hiddenMs = () => (strikes("kafka", plan.faultShare) ? lasting(random.int(100, MAX_DELAY_MS)) : 0);

  if (plan.refuses) influx.refuses = (line) => hashOf(line) % 7 === 0;
  if (plan.faults.includes("influx")) influx.defers = (line) => isRaging() && hashOf(line) % 11 === 1;
  // The stated limits: a stale write can undo an event's later point, and a rewrite waits only so long for one.
  const { writeTimeoutMs } = cluster.settings;
  influx.hears = (host, { isLate, ageMs, wasOwner }) =>
    plan.rows ? !isLate && cluster.isOwner(host) : ageMs < (wasOwner ? 2 : 1) * writeTimeoutMs;
  influx.mergesFields = !plan.rows;
  influx.hasNeighbour = plan.hasNeighbour === true;

  const replayed: Replayed[] = [];
  for (let count = 0; count < plan.replicas; count++) launch(cluster, true);
  const rescales = [...plan.rescales];
  const lists = plan.lists.slice(1);
  const destinations = [...new Set(plan.lists.flat().map(({ destination }) => destination))];
  while (isRaging()) {
    await scheduler.sleep(random.int(500, 4000));
    const isRescaled = rescales.length > 0 && random.chance(0.25);
    const isChanged = lists.length > 0 && random.chance(0.25);
    if (isRescaled) await rescale(cluster, rescales.shift()!);
    // No old replica is left, so the job never goes back to an earlier list.
    else if (isChanged) await whileStopped(cluster, () => undefined);
    if (isChanged) cluster.deploy(lists.shift()!);
    if (isRescaled || isChanged) for (let count = 0; count < plan.replicas; count++) launch(cluster, isRaging());
    if (plan.switchesToSql && cluster.deploys.lists.length === 1 && scheduler.nowMs > START_MS + plan.stormMs / 3) {
      cluster.deploy([plan.job], true);
      for (const each of cluster.running.values()) cluster.stop(each);
    }
    const { owners } = cluster;
    const owner = owners.length > 1 ? random.pick(owners) : owners[0];
    const untilMs = () => Math.min(endMs, scheduler.nowMs + random.int(1000, 20_000));
    if (owner && (strikes("stop", 0.12) || (isRaging() && redeploys(cluster) && random.chance(0.15))))
      cluster.stop(owner);
    if (owner && strikes("evict", 0.12)) cluster.group.evict(owner.host, lasting(random.int(400, 10_000)));
    if (strikes("partition", 0.1))
      random.pick(cluster.kafka.inputs.flatMap(({ logs }) => logs)).unreachableUntilMs = untilMs();
    // A merger lags while its partition cannot be read.
    const shuffled = cluster.kafka.shuffle.logs;
    if (shuffled.length > 0 && strikes("partition", 0.15)) random.pick(shuffled).unreachableUntilMs = untilMs();
    if (strikes("influx", 0.1)) influx.downUntilMs = untilMs();
    if (destinations.length > 1 && strikes("influx", 0.15))
      influx.destination(random.pick(destinations)).downUntilMs = untilMs();
    if (strikes("lookup", 0.1)) cluster.lookups.downUntilMs = untilMs();
    if (plan.checkpoints === "toggled" && random.chance(0.3)) {
      const set = { enabled: random.chance(0.5) };
      cluster.trace(() => `operator sets ${JSON.stringify(set)}`);
      cluster.kafka.inbox.append(commandRecord({ kind: "checkpointing", set }), scheduler.nowMs);
    }
    if (plan.audits || (plan.replays > 0 && random.chance(0.5))) await recordAudit(cluster);
    if (replayed.length < plan.replays && random.chance(0.4)) await replayOne(cluster, replayed);
  }
  await scheduler.sleep(50);
  // Shards that differ in their definitions wait for each other, so a deploy has to come to an end.
  if (plan.rebuilds && hasShards(plan)) {
    cluster.onExit = () => undefined;
    cluster.deployed = { ...cluster.deployed, measurement: MEASUREMENT };
    for (const each of cluster.running.values()) cluster.stop(each);
    await cluster.until("the old replicas have stopped", () => cluster.running.size === 0, 60_000);
  }
  if (cluster.running.size === 0) launch(cluster, false);
  cluster.onExit = () => cluster.running.size === 0 && launch(cluster, false);
  await scheduler.sleep(calmAtMs - scheduler.nowMs);
  return replayed;
}

function redeploys({ plan }: Cluster): boolean {
  return plan.rebuilds || plan.checkpoints === "redeployed";
}

function launch(cluster: Cluster, mayDrain: boolean): void {
  const { plan, random } = cluster;
  cluster.launch(mayDrain && plan.drains && random.chance(0.6) ? "drain" : "follow", {
    ...(plan.rebuilds && !cluster.deployed.measurement && random.chance(0.5) && cluster.rebuilt),
    ...(plan.checkpoints === "redeployed" && { checkpointEnabled: random.chance(0.5) }),
  });
}

/** Corrects a dead letter and replays it, sometimes twice. */
async function replayOne(cluster: Cluster, replayed: Replayed[]): Promise<void> {
  const { kafka, random, scheduler, input } = cluster;
  if (kafka.deadLetters.logs.length === 0) return;
  const { records } = kafka.deadLetters;
  // Under `cumulate` a partly late event has a way of its own, which chance alone would seldom take.
  const hasSteps = cluster.plan.lists.flat().some(({ periodMs }) => periodMs);
  const partly = records.filter(({ headers }) => hasSteps && headers.some(({ key }) => key.includes("counted_from")));
  const letter = fromRecord(random.pick([...records, ...records.flatMap(() => partly)])) as DeadLetter;
  const event = input.flatMap(({ events }) => events).find((it) => idOf(it) === letter.id)!;
  const { queries } = letter;
  const overlaps = (it: Replayed) => !queries || !it.queries || it.queries.some((name) => queries.includes(name));
  if (replayed.some((it) => idOf(it) === letter.id && overlaps(it))) return;
  const text = eventText(random, event.timeMs, { keys: KEYS, optional: true }).replace("u9", "u1");
  const value = withReadings(cluster.plan.job, text).replaceAll('"soon"', "null");
  for (const part of await replaysOf(cluster, letter, event, value)) {
    replayed.push(part.replayed);
    cluster.trace(
      () => `operator replays ${letter.id} to ${part.letter.queries?.join() ?? "its query"} as ${part.replayed.value}`,
    );
    const record = commandRecord({ kind: "replay", letter: part.letter });
    for (let count = random.int(1, 2); count > 0; count--) kafka.inbox.append(record, scheduler.nowMs);
  }
}

/** Of a line's series and time. */
function hashOf(line: string): number {
  const series = Buffer.from(line.slice(0, line.indexOf(" ")));
  return series.reduce((sum, byte) => sum + byte, Math.floor(Number(line.slice(line.lastIndexOf(" "))) / 250));
}
