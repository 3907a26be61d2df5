import { launchOrExit } from "../scripts/launch.js";
import { buildWeir } from "../test/support/build.js";
import { cleanUp, onEnd } from "../test/support/index.js";
import type { Stack } from "../test/stack/launch.js";

export const say = (text: string) => console.error(text);

/** Builds Weir, starts the servers, and leaves nothing behind. */
export async function withStack(work: (stack: Stack) => Promise<void>): Promise<void> {
  try {
    const [stack, build] = await Promise.all([launchOrExit(), buildWeir()]);
    onEnd(() => Promise.all([stack.close(), build.remove()]));
    await work(stack);
  } finally {
    await cleanUp();
  }
}
