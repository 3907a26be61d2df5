import { fromStoredTime } from "../../engine/state/state.js";
import type { WindowAssigner } from "../../engine/windows/assigner.js";
import { OpenWindows } from "../../engine/windows/open-windows.js";
import type { Pane } from "../../query/aggregates/pane-merger.js";
import type { GroupTable } from "../../query/aggregates/table.js";
import type { Query } from "../../query/query.js";
import type { Part, ShardState } from "../checkpoint/shard-state.js";

const PART_BYTES = 300;
const NO_LIMITS = { maxGroups: Infinity };

interface EarlyPart extends Pick<Part, "from" | "startMs" | "paneOfMs"> {
  readonly chunk: Uint8Array;
  readonly offset: number;
  /** That of the marker which followed it. */
  serial?: number;
}

/** What came early of a window that closes: its own aggregates, and the panes that first count in it. */
export interface EarlyWindow {
  readonly own: GroupTable | undefined;
  readonly panes: readonly Pane[];
}

/**
 * With ALLOWED_LATENESS, what readers have sent of windows that are still open. It is merged as it comes, so it takes the
 * memory of the windows however often they change. No checkpoint holds it: a restore reads the parts again.
 */
export class EarlyParts {
  readonly windows: OpenWindows;
  readonly #assigner: WindowAssigner;
  /** Each reader's since its last marker. They may be half of a table. */
  readonly #unconfirmed: EarlyPart[][];
  /** Those that are yet to be merged. */
  #confirmed: EarlyPart[] = [];
  /** By the last window in which they count, where the first of the merged parts is in the topic. */
  readonly #offsets = new Map<number, number>();

  constructor(query: Query, assigner: WindowAssigner, { count, closedMs }: ShardState) {
    this.windows = new OpenWindows(assigner, () => query.newTable(NO_LIMITS), NO_LIMITS);
    this.windows.firstOpen = assigner.firstEndingAfter(fromStoredTime(closedMs));
    this.#assigner = assigner;
    this.#unconfirmed = Array.from({ length: count }, () => []);
  }

  /** It looks at every window. */
  get sizeBytes(): number {
    return this.#unmerged().reduce((sum, { chunk }) => sum + PART_BYTES + chunk.length, this.windows.sizeBytes);
  }

  /** From here on the topic has all of it. */
  get firstOffset(): number {
    const offsets = [...this.#offsets.values(), ...this.#unmerged().map(({ offset }) => offset)];
    return offsets.reduce((a, b) => Math.min(a, b), Infinity);
  }

  add({ from, startMs, paneOfMs, chunks }: Part, offset: number): void {
    for (const chunk of chunks) this.#unconfirmed[from]?.push({ from, startMs, paneOfMs, chunk, offset });
  }

  /** The reader's marker has come. */
  confirm(reader: number, serial: number): void {
    for (const part of this.#unconfirmed[reader]?.splice(0) ?? []) this.#confirmed.push({ ...part, serial });
  }

  /** Forgets what a reader has sent since this marker. Nothing may have been merged yet. */
  rewind(reader: number, serial: number): void {
    this.#unconfirmed[reader] = [];
    this.#confirmed = this.#confirmed.filter((part) => part.from !== reader || (part.serial as number) <= serial);
  }

  /** Merges all but the panes that first count in a later window, since those must not get into earlier ones. */
  *absorb(untilWindow: number): Generator<void, void> {
    const [assigner, { windows }] = [this.#assigner, this];
    for (const part of this.#confirmed.splice(0)) {
      const { startMs, paneOfMs, chunk, offset } = part;
      const [first, last] = [assigner.firstStartingFrom(startMs), assigner.firstStartingFrom(paneOfMs ?? startMs)];
      if (paneOfMs !== undefined && first > untilWindow) {
        this.#confirmed.push(part);
        continue;
      }
      this.#offsets.set(last, Math.min(offset, this.#offsets.get(last) ?? Infinity));
      if (paneOfMs === undefined) yield windows.at(last).own.table.absorb(chunk);
      else yield windows.absorbPane(chunk, Math.max(first, windows.firstOpen), last);
    }
  }

  /** Gives up the oldest window that any reader had. It yields after each small step. */
  *close(number: number): Generator<void, EarlyWindow> {
    const { windows } = this;
    yield* this.absorb(number);
    windows.firstOpen = number + 1;
    this.#offsets.delete(number);
    if (windows.all[0]?.number !== number) return { own: undefined, panes: [] };
    const passed = windows.removeOldest();
    const panes: Pane[] = [];
    for (const { number: lastWindow, pane } of passed.panes)
      panes.push({ lastWindow, chunks: yield* pane.takeMerged() });
    return { own: yield* passed.window.own.take(), panes };
  }

  #unmerged(): EarlyPart[] {
    return this.#confirmed.concat(...this.#unconfirmed);
  }
}
