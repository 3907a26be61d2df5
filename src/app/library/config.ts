import * as errors from "../../base/errors.js";

export { loadConfig } from "../../config/options.js";
export type { JobSettings } from "../../config/settings.js";

/** The options are wrong, or do not fit the job's stored state. Trying again cannot help. */
export interface ConfigError extends Error {
  readonly name: "ConfigError";
  /** Every fault, each with the name of its option or, from `loadConfig`, its variable. The wording of a message may change. */
  readonly faults: readonly { readonly setting: string; readonly message: string }[];
}

// Declared anew, since its own module's declarations need Node's types.
export const ConfigError: new (faults: ConfigError["faults"]) => ConfigError = errors.ConfigError;
