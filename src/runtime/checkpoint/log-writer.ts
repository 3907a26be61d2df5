import type { Clock } from "../../base/clock.js";
import { type RewriteBudget, TableChanges } from "../../query/aggregates/table-writer.js";
import type { GroupTable } from "../../query/aggregates/table.js";
import type { CheckpointLog, NewCheckpoint } from "../ports/ports.js";
import { type Checkpoint, shardIn } from "./checkpoint.js";
import type { ReadCheckpoint } from "./codec.js";
import { formatOf, pack, type Section } from "./container.js";
import { ListChanges } from "./list-changes.js";
import { headerOf, type List, listsOf } from "./lists.js";
import type { LogSize } from "./log-reader.js";
import { jsonSection, KIND, type LogState, NEXT_QUERY, tableSections } from "./sections.js";

/*
 * A new base is begun once the log is 1.5 times the live state. Each checkpoint then rewrites twice as much as has
 * changed, so the log reaches 3 times before the old base can go. It is larger only after much state has gone at once.
 */
const [NEW_BASE_AT, REWRITE_PACE, OVERGROWN_AT] = [1.5, 2, 3];
/** An overgrown log is rewritten in steps of this many times the least. */
const OVERGROWN_PACE = 4;

/** The checkpoints from the one numbered `base` on. */
interface Stretch extends LogSize {
  readonly base: number;
}

interface StoredTable {
  readonly id: number;
  readonly changes: TableChanges;
}

/** A checkpoint's tables and lists, each with what the log has of it. */
interface Content {
  readonly tables: ReadonlyMap<GroupTable, StoredTable>;
  readonly lists: readonly (readonly { readonly list: List; readonly changes: ListChanges }[])[];
}

/**
 * Writes each checkpoint as a delta: what has changed since the one before. A topic is trimmed only from its head, so
 * from time to time the deltas also rewrite the rest of the state, a little each. Once all is rewritten, the checkpoint
 * that began this is the *base*, and none before it is needed. After an error the writer must not be used again.
 */
export class LogWriter {
  readonly #log: CheckpointLog;
  readonly #clock: Clock;
  /** Those of the last checkpoint. A closed window's table must not be kept from the garbage collector. */
  #tables = new WeakMap<GroupTable, StoredTable>();
  #lists: Map<number, ListChanges>[] = [];
  #nextTable = 0;
  #needed: Stretch | undefined;
  #rewriting: Stretch | undefined;
  #headerBytes = 0;
  /** In the last checkpoint, if this writer wrote it. */
  #changedBytes: number | undefined;

  /** It goes on from `last`, before anything changes its tables. Without that its first checkpoint is whole. */
  constructor(log: CheckpointLog, clock: Clock, last?: ReadCheckpoint) {
    this.#log = log;
    this.#clock = clock;
    if (last?.log === undefined) return;
    const readBytes = sum([...last.tables.values()].map(({ bytes }) => bytes));
    for (const [id, { table, bytes }] of last.tables) {
      const changes = new TableChanges();
      changes.markStored(table.content);
      changes.liveBytes = (last.log.tableBytes * bytes) / readBytes;
      this.#tables.set(table, { id, changes });
    }
    this.#nextTable = last.log.nextTable;
    this.#needed = { ...last.size, base: last.log.base };
    for (const { list, changes } of this.#contentOf(last.checkpoint).lists.flat()) changes.markStored(list);
  }

  /** Appends all parts but the last to the log, and gives that one, which is to be committed. */
  async write(checkpoint: Checkpoint, signal: AbortSignal): Promise<NewCheckpoint & { readonly writtenBytes: number }> {
    const { sequence } = checkpoint;
    const content = this.#contentOf(checkpoint);
    const all = [...content.tables.values(), ...content.lists.flat()].map(({ changes }) => changes);
    const allowedBytes = this.#planRewrite(sequence, all);
    const budget = { bytes: allowedBytes };
    const own: LogSize = { parts: 0, bytes: 0, sectionBytes: 0 };
    const packPart = async (sections: readonly Section[]): Promise<Buffer> => {
      const stamp = { version: formatOf(shardIn(checkpoint)), sequence };
      const part = await pack(stamp, sections, () => this.#clock.yieldToEventLoop());
      const sectionBytes = sum(sections.map(({ bytes }) => bytes.length));
      for (const size of [own, this.#needed, this.#rewriting]) if (size) grow(size, part.length, sectionBytes);
      return part;
    };

    let [sections, bytes]: [Section[], number] = [[], 0];
    for (const section of sectionsOf(content, budget)) {
      sections.push(section);
      if ((bytes += section.bytes.length) < this.#log.partBytes) continue;
      await this.#log.append({ sequence, bytes: await packPart(sections) }, signal);
      [sections, bytes] = [[], 0];
    }
    if (this.#rewriting && !all.some(({ isStale }) => isStale)) {
      [this.#needed, this.#rewriting] = [this.#rewriting, undefined];
    }
    const log = this.#logState([...content.tables.values()]);
    const header = jsonSection(KIND.header, { ...headerOf(checkpoint), log });
    const last = await packPart([header, ...sections]);
    this.#headerBytes = header.bytes.length;
    this.#changedBytes = own.sectionBytes - (allowedBytes - budget.bytes);
    return { sequence, bytes: last, base: log.base, writtenBytes: own.bytes };
  }

  /** Begins a new base if one is due. Gives how much this checkpoint may rewrite. */
  #planRewrite(sequence: number, all: readonly (TableChanges | ListChanges)[]): number {
    const liveBytes = this.#headerBytes + sum(all.map((changes) => changes.liveBytes));
    const growth = this.#needed === undefined ? Infinity : this.#needed.sectionBytes / liveBytes;
    if (this.#rewriting === undefined && growth > NEW_BASE_AT) {
      this.#rewriting = { base: sequence, parts: 0, bytes: 0, sectionBytes: 0 };
      for (const changes of all) changes.beginRewrite();
    }
    const leastBytes = this.#log.rewriteBytes;
    const pacedBytes = REWRITE_PACE * (this.#changedBytes ?? 0);
    if (growth <= OVERGROWN_AT) return Math.max(leastBytes, pacedBytes);
    // A new owner begins the rewriting anew, so a job that is restarted often might never get to its end.
    return this.#changedBytes === undefined
      ? Number.MAX_SAFE_INTEGER
      : Math.max(OVERGROWN_PACE * leastBytes, pacedBytes);
  }

  /** Forgets what the checkpoint no longer has. Should that come back, it is new. */
  #contentOf(checkpoint: Checkpoint): Content {
    const tables = new Map<GroupTable, StoredTable>();
    const idOf = (table: GroupTable): number => {
      const stored = this.#tables.get(table) ?? { id: this.#nextTable++, changes: new TableChanges() };
      tables.set(table, stored);
      return stored.id;
    };
    const lists = listsOf(checkpoint, idOf).map((own, at) =>
      own.map((list) => ({ list, changes: this.#lists[at]?.get(list.kind) ?? new ListChanges() })),
    );
    this.#tables = new WeakMap(tables);
    this.#lists = lists.map((own) => new Map(own.map(({ list, changes }) => [list.kind, changes])));
    return { tables, lists };
  }

  #logState(stored: readonly StoredTable[]): LogState {
    const { base, parts, bytes } = this.#needed as Stretch;
    const tables: [number, number][] = [];
    for (const id of stored.map((table) => table.id).sort((a, b) => a - b)) {
      const last = tables.at(-1);
      if (last?.[1] === id - 1) last[1] = id;
      else tables.push([id, id]);
    }
    const tableBytes = Math.round(sum(stored.map(({ changes }) => changes.liveBytes)));
    return { base, parts, bytes, tables, nextTable: this.#nextTable, tableBytes };
  }
}

function* sectionsOf({ tables, lists }: Content, budget: RewriteBudget): Iterable<Section> {
  for (const own of lists) {
    for (const { list, changes } of own) yield* changes.sections(list, budget);
    yield NEXT_QUERY;
  }
  // The oldest windows come last, as they may close before their turn.
  for (const [table, { id, changes }] of [...tables].reverse()) {
    yield* tableSections(id, changes.chunks(table.content, budget));
  }
}

function grow(size: LogSize, bytes: number, sectionBytes: number): void {
  size.parts++;
  size.bytes += bytes;
  size.sectionBytes += sectionBytes;
}

function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, number) => total + number, 0);
}
