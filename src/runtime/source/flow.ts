import { type Clock, inSteps, type Notifier } from "../../base/clock.js";
import type { ClosedWindow, Engine } from "../../engine/engine.js";
import type { Intake } from "./intake.js";

/** A loop that has nothing to do looks at the clock this often. */
export const TICK_MS = 500;

/**
 * Runs an engine to the end of its input, for those who want its windows and keep no state: a preview, a repair, an audit.
 * `afterRead` runs between reading and closing.
 */
export async function* closedWindows(
  engine: Engine,
  intake: Intake,
  loop: { readonly clock: Clock; readonly notifier: Notifier; readonly afterRead: () => void },
  signal: AbortSignal,
): AsyncGenerator<ClosedWindow, void> {
  const { clock, notifier, afterRead } = loop;
  for (;;) {
    intake.settle();
    let busy = await intake.read(signal);
    afterRead();
    for (let window; (window = await inSteps(engine.nextClosed(clock.now()), clock)); busy = true) yield window;
    if (engine.finished) return;
    await (busy ? clock.yieldToEventLoop() : notifier.wait(TICK_MS, signal));
  }
}
