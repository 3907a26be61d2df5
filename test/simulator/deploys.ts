// Which lists of queries a job has really had. One that was deployed may be replaced before any checkpoint has it.
import { assignerOf } from "../../src/engine/windows/kinds.js";
import { partitionName } from "../../src/base/record.js";
import { eventId } from "../../src/engine/ledger/dead-letter.js";
import { definitionIn, nameIn } from "../../src/runtime/checkpoint/checkpoint.js";
import { decodeCheckpoint, decodeHeader } from "../../src/runtime/checkpoint/codec.js";
import type { StoredCheckpoint } from "../../src/runtime/ports/ports.js";
import { type Handover, jobsOf, type List, type Stage } from "../checker/index.js";
import type { Host } from "./host.js";
import { readingClock } from "./state.js";

/** A checkpoint of shard 0, and the whole job's state as its replica last saved it before a change or a restore. */
interface Commit {
  readonly checkpoint: StoredCheckpoint;
  readonly list: number;
  readonly atMs: number;
  readonly before: Buffer | undefined;
}

export class Deploys {
  readonly lists: List[] = [];
  /** When each was deployed. */
  readonly timesMs: number[] = [];
  /** That of each savepoint that the job took by itself. */
  readonly occasions: string[] = [];
  readonly #hosts = new Map<Host, { readonly list: number; before?: Buffer }>();
  readonly #commits: Commit[] = [];

  launched(host: Host): void {
    this.#hosts.set(host, { list: this.lists.length - 1 });
  }

  kept(host: Host, bytes: Buffer, occasion: string): void {
    this.occasions.push(occasion);
    if (occasion.startsWith("before")) this.#hosts.get(host)!.before = bytes;
  }

  committed(host: Host, checkpoint: StoredCheckpoint): void {
    const { list = this.lists.length - 1, before } = this.#hosts.get(host) ?? {};
    this.#commits.push({ checkpoint, list, before, atMs: host.clock.now() });
  }

  /** Each with the time of its first checkpoint. A list that is only written in another way or order is none. */
  async stages(): Promise<(Stage & { readonly atMs: number; readonly endState?: Buffer })[]> {
    const [first, ...rest] = this.#commits;
    const begun = [first ?? { list: 0, atMs: Infinity, before: undefined }];
    let last = first;
    for (const commit of rest) {
      const isOther = meaningOf(this.lists[commit.list]!) !== meaningOf(this.lists[begun.at(-1)!.list]!);
      if (isOther && (await definitionsIn(commit)) !== (await definitionsIn(last!))) begun.push(commit);
      last = commit;
    }
    const stages = [];
    for (const [at, { list, atMs }] of begun.entries()) {
      const next = begun[at + 1];
      if (next && !next.before) throw new Error("The list was changed, and the old state was not saved first.");
      stages.push({
        jobs: jobsOf(this.lists[list]!),
        atMs,
        deployedAtMs: this.timesMs[list],
        endState: next?.before,
        end: next && (await handoversIn(next.before!)),
      });
    }
    return stages;
  }
}

const asSet = (items: readonly unknown[]) => String(items.map((it) => JSON.stringify(it)).sort());
const meaningOf = (list: List) => asSet(jobsOf(list));

async function definitionsIn({ checkpoint }: Commit): Promise<string> {
  return asSet((await decodeHeader(checkpoint.bytes, readingClock)).queries.map(definitionIn));
}

async function handoversIn(bytes: Buffer): Promise<Map<string, Handover>> {
  const { queries } = await decodeCheckpoint(bytes, readingClock);
  return new Map(
    queries.map((query) => {
      const { closedMs, wholeFromMs, partitions } = query.core;
      const assigner = assignerOf(definitionIn(query));
      const unstaged = query.stages === undefined ? query.control.repairs.filter(({ isSpread }) => !isSpread) : [];
      const handover = {
        stagedMs: Math.min(...unstaged.map(({ startMs }) => assigner.end(assigner.firstStartingFrom(startMs) - 1))),
        closedMs: closedMs ?? -Infinity,
        wholeFromMs: wholeFromMs ?? -Infinity,
        readUntil: Object.fromEntries(partitions.map((it) => [partitionName(it), it.rereadUntil ?? it.nextOffset])),
        nextOffsets: Object.fromEntries(partitions.map((it) => [partitionName(it), it.nextOffset])),
        waiting: query.waiting.map(({ record, index }) => eventId(record, index)),
      };
      return [nameIn(query), handover];
    }),
  );
}
