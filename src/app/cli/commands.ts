import type { CommandSpecs } from "./command.js";
import { AUDIT_COMMANDS } from "./specs/audit.js";
import { DLQ_COMMANDS } from "./specs/dlq.js";
import { JOB_COMMANDS } from "./specs/job.js";
import { SETUP_COMMANDS } from "./specs/setup.js";
import { STATE_COMMANDS } from "./specs/state.js";

/** In the order of the help. */
export const COMMANDS: CommandSpecs = {
  ...JOB_COMMANDS,
  ...SETUP_COMMANDS,
  ...DLQ_COMMANDS,
  ...AUDIT_COMMANDS,
  ...STATE_COMMANDS,
};
