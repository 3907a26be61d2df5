import type { CommandSpecs } from "../command.js";

export const STATE_COMMANDS: CommandSpecs = {};
