/** Where a range may begin and end, so that today's points and the earlier ones beside them have each event once. */
import { formatTime } from "../../base/format.js";
import { assignerOf } from "../../engine/windows/kinds.js";
import { outerOf } from "../../query/plan/definition.js";
import { hasOwnTimes } from "../../query/plan/stages.js";
import { formatWindow } from "../../query/plan/windowing.js";
import type { TimeRange } from "../audit/plan.js";
import { timesCutBy } from "./cut-events.js";
import { firstEventMs, letterTimes, withBeginning } from "./expiry.js";
import { EDGE_SEARCH_MAX, type FormerWindows } from "./former-windows.js";
import type { QueryPast } from "./history.js";
import { Tracer } from "./trace.js";

/** To learn which windows have events, this many are read from Kafka at once. One search reads only so many blocks. */
const BLOCK_WINDOWS = 64;
const BLOCKS_MAX = 16;

export interface EdgeOptions {
  /** An event counts unless its partition had passed the end of its window by this much, or by what the job allows. */
  readonly latenessMs?: number | undefined;
  /** Set where the points go to another measurement or InfluxDB, and so have no earlier ones beside them. */
  readonly isElsewhere?: boolean;
}

/** An edge is the start of one of today's windows, and goes by its number. */
export class RangeEdges {
  readonly #past: QueryPast;
  readonly #former: FormerWindows;
  readonly #firstWhole: number;
  readonly #options: EdgeOptions;
  /** The starts of each block's windows that have events. */
  readonly #blocks = new Map<number, ReadonlySet<number>>();
  #letterWindows: Promise<ReadonlySet<number>> | undefined;
  #firstEventMs: Promise<number> | undefined;

  constructor(past: QueryPast, former: FormerWindows, firstWhole: number, options: EdgeOptions) {
    this.#past = past;
    this.#former = former;
    this.#firstWhole = firstWhole;
    this.#options = options;
  }

  /** Why a range cannot have this edge, as the rest of a sentence that begins with its time. */
  async obstacleAt(window: number): Promise<string | undefined> {
    const cut = this.#former.cutBy(window);
    if (cut !== undefined)
      return `lies among the points of an earlier definition, ${formatWindow(cut)}, which would overlap today's or leave a gap`;
    for (const times of this.#timesCutAt(window)) {
      if (await this.#hasNoEvents(times)) continue;
      return (
        "may lie within a session or an outer window, and an earlier definition has other ones. The events near " +
        `${formatTime(times.fromMs)} could then count twice or not at all`
      );
    }
    return undefined;
  }

  /** The edge nearest to `from` that has no obstacle, looking as far as `to`. */
  async near(from: number, to: number): Promise<number | undefined> {
    const { assigner, definition } = this.#past;
    const all = [definition, ...this.#former.beside(from)];
    if (!all.some(hasOwnTimes)) return this.#former.edgeNear(from, to);
    // Only the starts of the longest windows are worth trying.
    const grid = all
      .map(outerOf)
      .filter((it) => it.sessionGapMs === undefined)
      .reduce((a, b) => (b.windowSlideMs > a.windowSlideMs ? b : a), definition);
    const [steps, blocksMax] = [assignerOf(grid), this.#blocks.size + BLOCKS_MAX];
    for (let window = from, tries = 0; tries <= EDGE_SEARCH_MAX && this.#blocks.size < blocksMax; tries++) {
      if (!Number.isFinite(window) || (to < from ? window < to : window > to)) break;
      if ((await this.obstacleAt(window)) === undefined) return window;
      window =
        to < from
          ? assigner.lastStartingBy(steps.start(steps.lastStartingBy(assigner.start(window) - 1)))
          : assigner.firstStartingFrom(steps.start(steps.firstStartingFrom(assigner.start(window) + 1)));
    }
    return undefined;
  }

  /** No earlier window has an event. */
  async firstWithEvents(): Promise<number> {
    const past = this.#past;
    return past.assigner.lastStartingBy(await (this.#firstEventMs ??= firstEventMs(past, -Infinity)));
  }

  #timesCutAt(window: number): TimeRange[] {
    if (this.#options.isElsewhere === true || !Number.isFinite(window)) return [];
    const { assigner, definition } = this.#past;
    const isAtEnd = definition.windowTimestamp === "end" && !hasOwnTimes(definition);
    const stampMs = isAtEnd ? assigner.stamp(window - 1) + 1 : assigner.stamp(window);
    const edge = { startMs: assigner.start(window), stampMs };
    return this.#former.beside(window).flatMap((it) => timesCutBy(edge, it, definition) ?? []);
  }

  /** Whether that is sure. Any event of the query's topics counts, whatever its group and its `WHERE`. */
  async #hasNoEvents({ fromMs, toMs }: TimeRange): Promise<boolean> {
    const { assigner, firstOpen } = this.#past;
    const [first, end] = [assigner.firstEndingAfter(fromMs), assigner.firstStartingFrom(toMs)];
    if (first < this.#firstWhole || end > firstOpen) return false;
    const firstFilled = Math.max(first, await this.firstWithEvents());
    if (end - firstFilled > BLOCKS_MAX * BLOCK_WINDOWS) return false;
    for (let window = end - 1; window >= firstFilled; window--) if (await this.#hasEvents(window)) return false;
    return true;
  }

  async #hasEvents(window: number): Promise<boolean> {
    const past = this.#past;
    const number = Math.floor(window / BLOCK_WINDOWS);
    let block = this.#blocks.get(number);
    if (block === undefined) {
      const first = Math.max(this.#firstWhole, number * BLOCK_WINDOWS);
      const end = Math.min(past.firstOpen, (number + 1) * BLOCK_WINDOWS);
      const lineage = await new Tracer(past, this.#options.latenessMs).trace({ first, end }, end);
      block = new Set(lineage.flatMap(([startMs, ranges]) => (ranges.length > 0 ? startMs : [])));
      this.#blocks.set(number, block);
    }
    return (
      block.has(past.assigner.start(window)) || (await (this.#letterWindows ??= windowsOfLetters(past))).has(window)
    );
  }
}

/** No lineage has their events, though they count once they are replayed. */
function windowsOfLetters(past: QueryPast): Promise<Set<number>> {
  return withBeginning(past, async ({ pipeline }) => {
    const windows = new Set<number>();
    for await (const timeMs of letterTimes(past, pipeline)) windows.add(past.assigner.lastStartingBy(timeMs));
    return windows;
  });
}
