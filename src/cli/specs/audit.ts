import type { CommandSpecs } from "../command.js";

export const AUDIT_COMMANDS: CommandSpecs = {};
