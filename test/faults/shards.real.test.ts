import { expect, it } from "vitest";
import { SHARDED_JOB_FAULTS } from "./catalogue/index.js";
import { type Story, testStories } from "./stories.js";

// Of the faults that need no shards, only those are here that meet the shuffle. The soak deals out the others too.
const STORIES: readonly Omit<Story, "shards">[] = [
  {
    title: "checkpoints that fail with windows for other shards in them",
    shape: "pair",
    faults: [
      "Kafka gets half a window for another shard",
      "a commit is lost",
      "a commit's reply is lost",
      "SIGKILL before the commit",
      "SIGKILL after the commit",
    ],
  },
  {
    title: "readers that are killed or stopped in mid-window",
    shape: "trio",
    faults: [
      "SIGKILL of a reader that has sent a window to one merger",
      "SIGSTOP inside a transaction until a standby has taken over",
      "SIGSTOP of a merger with unwritten points",
    ],
  },
  {
    title: "mergers that lag",
    shape: "pair",
    faults: [
      "one replica's buffer fills",
      "a merger hears nothing from the other shards",
      "SIGKILL of a merger with unwritten points",
    ],
  },
  {
    title: "silent readers, and replicas that come and go",
    shape: "pair",
    faults: [
      "a silent reader holds every window open",
      "a silent reader times out, and is killed",
      "a replica joins, and one leaves",
    ],
  },
  {
    title: "rescaling by way of one shard",
    shape: "pair",
    faults: ["the shards become one, and then several", "SIGKILL in a split, as the shards are fenced"],
  },
  {
    title: "a split that is half done",
    shape: "pair",
    faults: ["SIGKILL in a split, when one share is stored"],
  },
];

// Each of these takes a whole change of SHARDS, the costliest fault that there is.
const SOAK_ONLY = [
  "SIGKILL of a shard that has no partition",
  "SIGKILL in a split, when the whole state is stored",
  "SIGKILL in a split, before its last commit",
];

it("leaves out no other fault that needs shards", () => {
  const told: string[] = STORIES.flatMap(({ faults }) => faults);
  expect(
    Object.keys(SHARDED_JOB_FAULTS)
      .filter((fault) => !told.includes(fault))
      .sort(),
  ).toEqual(SOAK_ONLY.toSorted());
});

testStories(STORIES.map((story) => ({ ...story, shards: 3 })));
