import type { CommandSpecs } from "../command.js";

export const DLQ_COMMANDS: CommandSpecs = {};
