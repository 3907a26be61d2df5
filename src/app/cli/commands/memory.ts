/** How the command keeps its memory small. These change the whole process, so the library does none of them. */
import { getHeapStatistics, setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

const LOOK_EVERY_MS = 25;
/** Buffers come in bursts, so after a collection this many looks follow at once. */
const CLOSE_LOOKS = 20;
const WORTH_COLLECTING_BYTES = 2 * 1024 * 1024;

/** Events leave little garbage, so a heap that stays close to what it holds is as fast, and saves 50 MB. */
export function keepHeapSmall(): void {
  setFlagsFromString("--semi-space-growth-factor=1");
  setFlagsFromString("--heap-growing-percent=25");
}

/**
 * Checkpoints and a shard's parts pass through short-lived buffers. They lie outside the heap, where V8 lets 32 MB of
 * them gather, though the collection that frees them is a quick one. This asks for it whenever a few have been made.
 */
export function collectBuffersSooner(): void {
  setFlagsFromString("--expose-gc");
  const collect = runInNewContext("gc") as (options: { type: "minor" }) => void;
  let [leastBytes, closeLooksLeft] = [Infinity, 0];
  const look = (): void => {
    const bytes = getHeapStatistics().external_memory;
    leastBytes = Math.min(leastBytes, bytes);
    if (bytes > leastBytes + WORTH_COLLECTING_BYTES) {
      collect({ type: "minor" });
      [leastBytes, closeLooksLeft] = [bytes, CLOSE_LOOKS];
    }
    setTimeout(look, closeLooksLeft-- > 0 ? 1 : LOOK_EVERY_MS).unref();
  };
  look();
}
