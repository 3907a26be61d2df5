/** How the command keeps its memory small. These change the whole process, so the library does none of them. */
import { getHeapStatistics, setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import type { Settings } from "../../../config/settings.js";
import { availableBytes } from "../../../connectors/machine/memory.js";
import type { JobEvent } from "../../../runtime/status/events.js";

const LOOK_EVERY_MS = 25;
/** Buffers come in bursts, so after a collection this many looks follow at once. */
const CLOSE_LOOKS = 20;
const WORTH_COLLECTING_BYTES = 2 * 1024 * 1024;
/** This many dead letters in one checkpoint are a flood, which is over when no such checkpoint has come for a while. */
const FLOOD_LETTERS = 10_000;
const FLOOD_OVER_MS = 10_000;
const ROOM_LOOK_MS = 250;
/** Between full collections the process may grow by this share of its buffers. At the bound V8 collects in any case. */
const [BUFFERS_GROWTH_SHARE, BUFFERS_GROWTH_BYTES_MAX] = [1 / 8, 64 * 1024 * 1024];
/** It may always grow by this much, and by more with `DEDUPLICATE_BY`, where every id passes through a checkpoint's buffers. */
const [LEAST_GROWTH_BYTES, IDS_GROWTH_BYTES] = [16 * 1024 * 1024, 24 * 1024 * 1024];
/** With no window every event passes through the sink's buffers, so it may grow by this much, up to a share of its memory. */
const [LINES_GROWTH_BYTES, LINES_GROWTH_SHARE] = [64 * 1024 * 1024, 1 / 16];
const GROWTH_STEP_PERCENT = 25;

let floodEnd: NodeJS.Timeout | undefined;
/** What may be allocated between full collections, in percent of the heap, for the sake of each. The greater holds. */
const growth = { heap: 0, buffers: 0 };

function allowGrowth(of: keyof typeof growth, percent: number): void {
  if (growth[of] === percent) return;
  growth[of] = percent;
  setFlagsFromString(`--heap-growing-percent=${Math.max(growth.heap, growth.buffers)}`);
}

/** V8 counts new buffers as growth of the heap, so large windows would have a small heap collected every few megabytes. */
function allowGrowthOfBuffers(bufferBytes: number, heapBytes: number, leastBytes: number): void {
  const bytes = Math.max(leastBytes, Math.min(BUFFERS_GROWTH_SHARE * bufferBytes, BUFFERS_GROWTH_BYTES_MAX));
  const percent = (100 * bytes) / heapBytes;
  allowGrowth("buffers", GROWTH_STEP_PERCENT * Math.floor(percent / GROWTH_STEP_PERCENT));
}

/** Events leave little garbage, so a heap that stays close to what it holds is as fast, and saves 50 MB. */
export function keepHeapSmall(): void {
  setFlagsFromString("--semi-space-growth-factor=1");
  // Waking other threads for so small a collection costs more than it shares out.
  setFlagsFromString("--no-parallel-scavenge");
  allowGrowth("heap", 25);
}

/** For work that keeps many objects for a while, which a small heap makes twice as dear. Where memory is short, it stays small. */
function letHeapGrow(): void {
  const { rss, heapUsed } = process.memoryUsage();
  if (rss + 2 * heapUsed > availableBytes()) return keepHeapSmall();
  setFlagsFromString("--semi-space-growth-factor=2");
  allowGrowth("heap", 100);
}

export function letHeapGrowWhileThereIsRoom(): void {
  letHeapGrow();
  setInterval(letHeapGrow, ROOM_LOOK_MS).unref();
}

export function letHeapGrowInFloods(event: JobEvent): void {
  if (event.kind !== "deadLetters" || event.letters.length < FLOOD_LETTERS) return;
  letHeapGrow();
  clearTimeout(floodEnd);
  floodEnd = setTimeout(keepHeapSmall, FLOOD_OVER_MS).unref();
}

/**
 * Checkpoints and a shard's parts pass through short-lived buffers. They lie outside the heap, where V8 lets 32 MB of
 * them gather, though the collection that frees them is a quick one. This asks for it whenever a few have been made.
 */
export function collectBuffersSooner({ deduplicateBy }: Pick<Settings, "deduplicateBy">, passesThrough: boolean): void {
  const linesBytes = passesThrough ? Math.min(LINES_GROWTH_BYTES, LINES_GROWTH_SHARE * availableBytes()) : 0;
  const growthBytes = Math.max(deduplicateBy === undefined ? LEAST_GROWTH_BYTES : IDS_GROWTH_BYTES, linesBytes);
  // Lines that outlive two quick collections wait for a full one.
  const worthBytes = Math.max(WORTH_COLLECTING_BYTES, linesBytes / 4);
  setFlagsFromString("--expose-gc");
  const collect = runInNewContext("gc") as (options: { type: "minor" }) => void;
  let [leastBytes, closeLooksLeft] = [Infinity, 0];
  const look = (): void => {
    const { external_memory: bytes, used_heap_size: heapBytes } = getHeapStatistics();
    allowGrowthOfBuffers(bytes, heapBytes, growthBytes);
    leastBytes = Math.min(leastBytes, bytes);
    if (bytes > leastBytes + worthBytes) {
      collect({ type: "minor" });
      [leastBytes, closeLooksLeft] = [bytes, CLOSE_LOOKS];
    }
    setTimeout(look, closeLooksLeft-- > 0 ? 1 : LOOK_EVERY_MS).unref();
  };
  look();
}
