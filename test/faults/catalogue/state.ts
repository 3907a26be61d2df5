import { readdir, readFile, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { chunksIn, replaceChunks } from "../checkpoint-topic.js";
import type { Lane } from "../lane.js";
import type { Fault } from "./fault.js";
import { expectRefusal } from "./refusal.js";

interface Stored {
  /** Its file's name, or its record's offset. */
  readonly name: string;
  readonly bytes: Buffer;
}

/** A stopped job's checkpoints, as someone who tampers with them sees them. */
interface Checkpoints {
  /** Oldest first. */
  list(): Promise<Stored[]>;
  /** Leaves this one as the last, or none at all. */
  leave(checkpoint: Stored | undefined): Promise<void>;
}

function checkpointsInFolder(folder: string): Checkpoints {
  const names = async () => (await readdir(folder)).filter((name) => name.startsWith("checkpoint-")).sort();
  const read = async (name: string) => ({ name, bytes: await readFile(join(folder, name)) });
  return {
    list: async () => Promise.all((await names()).map(read)),
    async leave(checkpoint) {
      for (const name of await names()) await rm(join(folder, name));
      if (checkpoint) await writeFile(join(folder, checkpoint.name), checkpoint.bytes);
    },
  };
}

/** A lane's checkpoint fits in one record. These are the target's, named by their offsets: the other shards keep theirs. */
async function checkpointsInTopic(lane: Lane): Promise<Checkpoints> {
  const topic = `${lane.name}-checkpoints`;
  const own = (await chunksIn(topic, lane.where)).filter(({ partition }) => partition === lane.target);
  return {
    list: async () => own.map(({ offset, bytes }) => ({ name: String(offset), bytes })),
    async leave(checkpoint) {
      const at = own.findIndex(({ offset }) => String(offset) === checkpoint?.name);
      const kept = checkpoint ? [...own.slice(0, at), { ...own[at]!, bytes: checkpoint.bytes }] : [];
      // A sound shard may have taken a checkpoint before the spoilt one stopped the job.
      const all = lane.shards > 1 ? await chunksIn(topic, lane.where) : [];
      const others = all.filter(({ partition }) => partition !== lane.target);
      await replaceChunks(topic, lane.shards, [...others, ...kept], lane.where);
    },
  };
}

/** The job must refuse what `spoil` leaves it, and go on exactly once its last checkpoint is back. */
const tamper =
  (spoil: (last: Stored, previous: Stored, lane: Lane) => Stored | undefined, reason: RegExp): Fault =>
  async (lane) => {
    await lane.stopAll();
    const checkpoints = lane.disk ? checkpointsInFolder(lane.disk.path) : await checkpointsInTopic(lane);
    const [last, previous] = (await checkpoints.list()).reverse() as [Stored, Stored];
    await checkpoints.leave(spoil(last, previous, lane));
    await expectRefusal(lane, reason);
    await checkpoints.leave(last);
  };

function flipBit(last: Stored, _previous: Stored, { random }: Lane): Stored {
  const bytes = Buffer.from(last.bytes);
  bytes[random.int(0, bytes.length - 1)]! ^= 1 << random.int(0, 7);
  return { ...last, bytes };
}

export const STATE_FAULTS = {
  "a bit of the checkpoint flips": tamper(flipBit, /checkpoint is damaged|checkpoint has format version/),
  "the checkpoint is cut short": tamper((last) => ({ ...last, bytes: last.bytes.subarray(0, -9) }), /is damaged/),
  "the checkpoint is missing": tamper(() => undefined, /there is no checkpoint|of shard \d+ is missing/),
  "the checkpoint is stale": tamper((_last, previous) => previous, /but the last checkpoint is \d+/),
} satisfies Record<string, Fault>;

export const DISK_FAULTS = {
  async "the disk is full"(lane) {
    const owner = await lane.owner();
    const pid = owner.process.process.pid!;
    // A second failure is that of a new task, which has restored from the full disk.
    for (let failures = 0; failures < 2; failures++) {
      const hasFailed = owner.willLog(/Cannot write checkpoint/);
      await lane.waitFor("a checkpoint that finds no room", () => lane.disk!.fill(pid).then(hasFailed), 100);
    }
    await lane.disk!.free(pid);
  },
} satisfies Record<string, Fault>;
