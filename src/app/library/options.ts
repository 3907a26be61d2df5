/** Checks the library's options: the settings, and those that only a program can give. */
import { settingsFromOptions } from "../../config/options.js";
import { optionName, SCHEMA, type SettingName } from "../../config/schema.js";
import type { JobSettings, Needs, Settings } from "../../config/settings.js";
import { ConfigError, type ConfigFault } from "../../base/errors.js";

/** The faults of options that must be functions. JavaScript callers may give anything. */
export function notFunctions(optional: object, required: object = {}): ConfigFault[] {
  return [...Object.entries(optional).filter(([, value]) => value !== undefined), ...Object.entries(required)]
    .filter(([, value]) => typeof value !== "function")
    .map(([setting]) => ({ setting, message: "is not a function; give one" }));
}

export function eitherFault(setting: string, value: unknown, other: string, otherValue: unknown): ConfigFault[] {
  const hasBoth = value !== undefined && (otherValue ?? "") !== "";
  return hasBoth ? [{ setting, message: `takes the place of ${other}; give one of the two` }] : [];
}

/** Throws one `ConfigError` with the settings' faults and `others`. */
export function settingsWith(others: readonly ConfigFault[], options: JobSettings, needs: Needs): Settings {
  let settings: Settings;
  try {
    settings = settingsFromOptions(options, needs);
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    throw new ConfigError([...others, ...error.faults]);
  }
  if (others.length > 0) throw new ConfigError(others);
  return settings;
}

/** A running job names a setting that does not fit by its variable. A program knows it by its option. */
export function byOptionNames(error: unknown): unknown {
  const isVariable = ({ setting }: ConfigFault): boolean => SCHEMA.has(setting as SettingName);
  if (!(error instanceof ConfigError) || !error.faults.some(isVariable)) return error;
  return new ConfigError(error.faults.map((it) => (isVariable(it) ? { ...it, setting: optionName(it.setting) } : it)));
}
