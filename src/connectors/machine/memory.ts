/** How much memory this process may have. */
import { totalmem } from "node:os";
import { getHeapSpaceStatistics, getHeapStatistics, setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { formatSize } from "../../base/format.js";
import type { Settings } from "../../config/settings.js";
import { type Machine, MemoryBudget, type Shortage } from "../../runtime/memory/budget.js";

/** The rest is for Node itself, for the points of a window that is closing, and for checkpoints. */
const BUDGET_SHARE = 1 / 2;
const QUEUED_HEAP_SHARE = 1 / 4;
/** A heap that is fuller than the first share is collected, and is short if it is still fuller than the second. */
const [HEAP_LOOK_SHARE, HEAP_SHORT_SHARE] = [0.8, 0.7];
const PROCESS_SHORT_SHARE = 0.95;
/** While the job holds less than this share of a limit, it is not what fills the process. */
const BLAMED_SHARE = 1 / 8;
const LOOK_EVERY_MS = 10;

/** The container's limit, or else the machine's. Without a container, Node gives nothing, zero or a huge number. */
export function availableBytes(): number {
  return Math.min(totalmem(), process.constrainedMemory() || Infinity);
}

export function budgetOf({ maxMemory }: Pick<Settings, "maxMemory">): MemoryBudget {
  const available = availableBytes();
  return new MemoryBudget(maxMemory ?? Math.floor(BUDGET_SHARE * available), machineWith(available));
}

/** V8 dies when its old generation is full, but tells only of the limit for both. The young one's default is a tenth at most. */
function oldHeapLimitBytes(): number {
  const flags = [process.env.NODE_OPTIONS, ...process.execArgv].join(" ");
  const megabytes = [...flags.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1)?.[1];
  return Math.min(Number(megabytes) * 2 ** 20 || Infinity, 0.9 * getHeapStatistics().heap_size_limit);
}

function oldHeapBytes(): number {
  const old = getHeapSpaceStatistics().filter((space) => !space.space_name.startsWith("new_"));
  return old.reduce((sum, space) => sum + space.space_used_size, 0);
}

function collectGarbage(): void {
  setFlagsFromString("--expose-gc");
  (runInNewContext("gc") as () => void)();
}

function machineWith(processBytes: number): Machine {
  const heapBytes = oldHeapLimitBytes();
  const isHeapShort = (share: number): boolean => oldHeapBytes() > share * heapBytes;
  const blamedFromBytes = BLAMED_SHARE * Math.min(heapBytes, processBytes);
  let lookedAtMs = -Infinity;
  return {
    queuedBytesMax: QUEUED_HEAP_SHARE * heapBytes,
    shortage(heldBytes): Shortage | undefined {
      if (heldBytes < blamedFromBytes || performance.now() - lookedAtMs < LOOK_EVERY_MS) return undefined;
      lookedAtMs = performance.now();
      if (isHeapShort(HEAP_LOOK_SHARE)) {
        collectGarbage();
        const flag = `--max-old-space-size=${Math.ceil((2 * heapBytes) / 2 ** 20)}`;
        const what = `Node's heap of ${formatSize(heapBytes)} is nearly full.`;
        if (isHeapShort(HEAP_SHORT_SHARE)) return { what, remedy: `Give it more, as with NODE_OPTIONS=${flag}.` };
      }
      if (process.memoryUsage.rss() < PROCESS_SHORT_SHARE * processBytes) return undefined;
      const what = `The process has nearly used up its ${formatSize(processBytes)} of memory.`;
      return { what, remedy: "Give its container or machine more." };
    },
  };
}
