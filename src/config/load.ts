/** The settings as the command reads them. */
import { ConfigError } from "../base/errors.js";
import { check } from "./checks.js";
import { Draft } from "./draft.js";
import { SCHEMA } from "./schema.js";
import type { Needs, Settings } from "./settings.js";
import { fileLayer, flagsLayer, nearMisses, take, variablesLayer } from "./sources.js";

/** A flag beats the environment, which beats the file. */
export interface Sources {
  /** By the variables' names. */
  readonly flags?: Readonly<Record<string, string>>;
  readonly env?: Readonly<Record<string, string | undefined>>;
  /** The path of a `.env` file, which must exist. */
  readonly file?: string;
}

export interface ReadSettings {
  readonly settings: Settings;
  readonly warnings: string[];
  /** The settings that do not have their value by default. A `_FILE` form counts under its secret's name. */
  readonly given: ReadonlySet<string>;
}

/** A production `.env` names key files that a laptop lacks. They must not stop a command that has no use for them. */
function isUnusedFile(name: string, needs: Needs): boolean {
  if (!/_FILE$|_SSL_/.test(name)) return false;
  const usesKafka = needs.kafka !== undefined || needs.checkpoints === true;
  return (name.startsWith("KAFKA_") && !usesKafka) || (name.startsWith("INFLUX_") && !needs.influx);
}

/** Throws one `ConfigError` with every fault. */
export function readSettings(sources: Sources, needs: Needs): ReadSettings {
  const draft = new Draft();
  const flags = flagsLayer(sources.flags ?? {}, draft);
  const env = variablesLayer(sources.env ?? {});
  const encoding = flags.get("INPUT_ENCODING") ?? env.get("INPUT_ENCODING");
  const file = sources.file === undefined ? new Map<string, string>() : fileLayer(sources.file, draft, encoding);
  for (const name of SCHEMA.keys()) {
    const fault = take(name, [flags, env, file], draft);
    if (fault === undefined) continue;
    const [spelt, message] = fault;
    if (!isUnusedFile(spelt, needs)) draft.refuse(name, message, spelt);
  }
  const misses = nearMisses(env, file, draft);
  const settings = check(draft, needs);
  if (draft.faults.length > 0) {
    // A misspelt name is the likeliest cause of a missing setting, and the warnings are not seen after a fault.
    throw new ConfigError([...draft.faults, ...misses]);
  }
  const warnings = [...misses.map(({ setting, message }) => `${setting} ${message}`), ...draft.warnings];
  return { settings, warnings, given: new Set(draft.texts.keys()) };
}
