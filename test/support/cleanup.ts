import { AsyncLocalStorage } from "node:async_hooks";

type Cleanup = () => unknown;

const ofThisTest = new AsyncLocalStorage<Cleanup[]>();
const ofThisFile: Cleanup[] = [];

/** Runs `cleanup` when the current test ends; outside a test, when its file does. A script calls `cleanUp` itself. */
export function onEnd(cleanup: Cleanup): void {
  (ofThisTest.getStore() ?? ofThisFile).push(cleanup);
}

export async function withCleanup(test: () => Promise<void>): Promise<void> {
  const cleanups: Cleanup[] = [];
  try {
    await ofThisTest.run(cleanups, test);
  } finally {
    await cleanUp(cleanups);
  }
}

/** Runs the cleanups, newest first, and all of them even if one fails. */
export async function cleanUp(cleanups = ofThisFile): Promise<void> {
  const cleanup = cleanups.pop();
  if (!cleanup) return;
  try {
    await cleanup();
  } finally {
    await cleanUp(cleanups);
  }
}
