import { pointId } from "../../engine/ledger/dead-letter.js";
import type { Command } from "../../runtime/commands/commands.js";

/** For each refused point that was replayed, by the id that it first had, the line that was last sent in its place. */
export async function replayedPoints(commands: AsyncIterable<Command>): Promise<Map<string, string>> {
  const lines = new Map<string, string>();
  // A corrected line that is refused again has another id.
  const firstIds = new Map<string, string>();
  for await (const command of commands) {
    if (command.kind !== "replay" || command.letter.origin !== undefined) continue;
    const { id, value, destination } = command.letter;
    const firstId = firstIds.get(id) ?? id;
    lines.set(firstId, String(value));
    firstIds.set(pointId(String(value), destination), firstId);
  }
  return lines;
}
