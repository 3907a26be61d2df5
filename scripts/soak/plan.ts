import { Random } from "../../test/checker/index.js";
import { CLUSTER_FAULTS, type FaultName, faultsFor, SERVER_FAULTS } from "../../test/faults/catalogue/index.js";

const FAULTS_PER_LANE = 8;
const SERVER_FAULTS_PER_ROUND = 2;

export const ALL_SERVER_FAULTS = { ...CLUSTER_FAULTS, ...SERVER_FAULTS };
type ServerFaultName = keyof typeof ALL_SERVER_FAULTS;

export interface LanePlan {
  readonly seed: number;
  readonly shape: "pair" | "folder";
  readonly faults: readonly FaultName[];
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

/** The seed decides the faults, their order and the traffic. The machine has a say in the timing. */
export function* planRounds(soak: { seed: number; faults: number; lanes: number; brokers: number }): Generator<Round> {
  const random = new Random(soak.seed);
  const names = (faults: object): ServerFaultName[] => Object.keys(faults) as ServerFaultName[];
  const deal = { pair: dealer(faultsFor("pair"), random), folder: dealer(faultsFor("folder"), random) };
  const dealSingle = dealer(names(SERVER_FAULTS), random);
  const dealCluster = dealer(names(CLUSTER_FAULTS), random);

  for (let left = soak.faults; left > 0;) {
    const count = Math.min(left, SERVER_FAULTS_PER_ROUND + soak.lanes * FAULTS_PER_LANE);
    left -= count;
    const serverFaults = Array.from({ length: Math.min(count, SERVER_FAULTS_PER_ROUND) }, dealSingle);
    // A cluster loses two leaders or coordinators besides.
    for (let more = 0; soak.brokers > 1 && more < 2 && serverFaults.length < count; more++) {
      serverFaults.unshift(dealCluster());
    }
    const forLanes = count - serverFaults.length;
    const lanes = Array.from({ length: Math.max(1, Math.min(soak.lanes, forLanes)) }, (_, at): LanePlan => {
      const shape = at === 2 ? "folder" : "pair";
      const length = Math.ceil((forLanes - at) / soak.lanes);
      return { seed: random.int(0, 2 ** 31), shape, faults: Array.from({ length }, deal[shape]) };
    });
    yield { lanes, serverFaults };
  }
}
