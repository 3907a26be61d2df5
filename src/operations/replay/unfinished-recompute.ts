/** The job turns down a replay that was checked before it took in a recompute that may cut a session. */
import { systemClock } from "../../base/clock.js";
import { journalOf } from "../../connectors/wiring/wiring.js";
import { commandsIn } from "../../runtime/commands/command-reader.js";
import { mayCutSessions } from "../../runtime/commands/crossings.js";
import { headerToAsk, settle, type WaitingAsker } from "../control/ask.js";

/** Has the job carry out any such command that an interrupted `weir recompute` has left. */
export async function finishRecomputes(asker: WaitingAsker, signal: AbortSignal): Promise<void> {
  const { control } = await headerToAsk(asker, signal);
  const journal = journalOf(asker.settings, asker.kafka);
  let last: number | undefined;
  for await (const { command, offset } of commandsIn([control.inboxOffset, Infinity], journal, systemClock, signal)) {
    if (mayCutSessions(command)) last = offset;
  }
  if (last === undefined) return;
  asker.log.info({}, "A recompute was asked for earlier, so the job finishes that first.");
  await settle(asker, last + 1, signal);
}
