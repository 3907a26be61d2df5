import { Random } from "../../test/checker/index.js";
import {
  CLUSTER_FAULTS,
  type FaultName,
  faultsFor,
  SERVER_FAULTS,
  SHARDED_JOB_FAULTS,
} from "../../test/faults/catalogue/index.js";
import { jobDealer } from "./jobs.js";
import type { Candidate } from "./kinds.js";

const FAULTS_PER_LANE = 8;
/** Unless `--shards` is given, one job in three has this many. */
const SHARDS = 3;
/** A fault takes a job with shards longer, so such a job gets this share of what another does. */
const SHARDED_SHARE = 2 / 3;

export const ALL_SERVER_FAULTS = { ...CLUSTER_FAULTS, ...SERVER_FAULTS };
type ServerFaultName = keyof typeof ALL_SERVER_FAULTS;

export interface LanePlan {
  readonly seed: number;
  readonly shape: "pair" | "trio" | "folder";
  readonly shards: number;
  readonly faults: readonly FaultName[];
  /** The plain one unless given. */
  readonly job: Candidate | undefined;
}

/** New jobs, each with faults of its own; then faults of the servers, for all at once; then the checker. */
export interface Round {
  readonly lanes: readonly LanePlan[];
  readonly serverFaults: readonly ServerFaultName[];
}

/** Deals from a shuffled deck, so that every kind comes up once before any comes twice. */
function dealer<Card>(cards: readonly Card[], random: Random): () => Card {
  let deck: Card[] = [];
  return () => {
    if (deck.length === 0) deck = [...cards];
    return deck.splice(random.int(0, deck.length - 1), 1)[0]!;
  };
}

/** The seed decides the jobs, the faults, their order and the traffic. The machine has a say in the timing. */
export function* planRounds(
  soak: Record<"seed" | "faults" | "lanes" | "brokers" | "shards" | "server-faults", number>,
): Generator<Round> {
  const random = new Random(soak.seed);
  const names = (faults: object): ServerFaultName[] => Object.keys(faults) as ServerFaultName[];
  const deal = { pair: dealer(faultsFor("pair"), random), folder: dealer(faultsFor("folder"), random) };
  const dealSharded = dealer(Object.keys(SHARDED_JOB_FAULTS) as FaultName[], random);
  const dealCommon = dealer(faultsFor("trio"), random);
  const dealShape = dealer(["pair", "trio"] as const, random);
  const dealShards = dealer(soak.shards > 0 ? [soak.shards] : [SHARDS, 1, 1], random);
  const dealWholeShape = dealer(["pair", "pair", "pair", "folder"] as const, random);
  const dealJob = jobDealer(random.fork());
  const planFaults = (shards: number, length: number): Omit<LanePlan, "job"> => {
    const seed = random.int(0, 2 ** 31);
    if (shards === 1) {
      const shape = dealWholeShape();
      return { seed, shape, shards, faults: Array.from({ length }, deal[shape]) };
    }
    const faults = Array.from({ length }, () => (random.chance(0.4) ? dealSharded() : dealCommon()));
    return { seed, shape: dealShape(), shards, faults };
  };
  const planLane = (shards: number, length: number): LanePlan => {
    const plan = planFaults(shards, length);
    return { ...plan, job: dealJob(plan) };
  };
  const dealSingle = dealer(names(SERVER_FAULTS), random);
  const dealCluster = dealer(names(CLUSTER_FAULTS), random);

  const perRound = soak["server-faults"] + soak.lanes * FAULTS_PER_LANE;
  for (let left = soak.faults; left > 0;) {
    // The rounds are of one size, since a short one takes nearly as long.
    const count = Math.ceil(left / Math.ceil(left / perRound));
    left -= count;
    const serverFaults = Array.from({ length: Math.min(count, soak["server-faults"]) }, dealSingle);
    // A cluster loses as many leaders or coordinators besides.
    for (let more = 0; soak.brokers > 1 && more < soak["server-faults"] && serverFaults.length < count; more++) {
      serverFaults.unshift(dealCluster());
    }
    const forLanes = count - serverFaults.length;
    const shards = Array.from({ length: Math.max(1, Math.min(soak.lanes, forLanes)) }, dealShards);
    const lengths = sharesOf(
      forLanes,
      shards.map((it) => (it > 1 ? SHARDED_SHARE : 1)),
    );
    yield { lanes: shards.map((it, at) => planLane(it, lengths[at]!)), serverFaults };
  }
}

/** Whole numbers that add up to `total`. */
function sharesOf(total: number, weights: readonly number[]): number[] {
  const sumBefore = (end: number): number => weights.slice(0, end).reduce((sum, it) => sum + it, 0);
  const before = (end: number): number => Math.round((total * sumBefore(end)) / sumBefore(weights.length));
  return weights.map((_, at) => before(at + 1) - before(at));
}
