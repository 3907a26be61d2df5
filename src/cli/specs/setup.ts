import type { CommandSpecs } from "../command.js";

export const SETUP_COMMANDS: CommandSpecs = {};
