/** How the command keeps its memory small. These change the whole process, so the library does none of them. */
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

/** A collection's time goes with the heap, so it is worth it only where the tables are larger than that and this. */
const WORTH_COLLECTING_BYTES = 24 * 1024 * 1024;
const COLLECT_GAP_MS = 500;

/** Events leave little garbage, so a young generation that stays small is as fast, and saves 30 MB. */
export function keepYoungGenerationSmall(): void {
  setFlagsFromString("--semi-space-growth-factor=1");
}

/** A shard's parts pass through buffers, which V8 answers with a full collection a second. This costs 15 MB. */
export function collectLessOften(): void {
  setFlagsFromString("--heap-growing-percent=300");
}

/**
 * A window's tables lie outside the heap, where V8 lets 64 MB of garbage gather. The returned function is told when a
 * window has closed, and has a large one collected at once.
 */
export function windowCollector(): () => void {
  let collect: (() => void) | undefined;
  let collectedAtMs = 0;
  return () => {
    if (Date.now() - collectedAtMs < COLLECT_GAP_MS) return;
    collectedAtMs = Date.now();
    const { arrayBuffers, heapUsed } = process.memoryUsage();
    if (arrayBuffers < Math.max(WORTH_COLLECTING_BYTES, heapUsed)) return;
    if (collect === undefined) {
      setFlagsFromString("--expose-gc");
      collect = runInNewContext("gc") as () => void;
    }
    // By then the loop has let go of the window.
    setImmediate(collect);
  };
}
