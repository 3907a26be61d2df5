/** The settings as the library takes them. */
import { ConfigError, type ConfigFault } from "../base/errors.js";
import { check } from "./checks.js";
import { Draft } from "./draft.js";
import { nearestName } from "./near-miss.js";
import { optionName, SCHEMA, type SettingName, tidy } from "./schema.js";
import type { JobSettings, Needs, Settings } from "./settings.js";
import { take, variablesLayer } from "./sources.js";

const OPTIONS = [...SCHEMA].filter(([, setting]) => !setting.commandOnly);
const NAMES = OPTIONS.map(([name]) => name);

/** Under this key, which a spread keeps, loaded options remember their files and what each held. */
const FILES = Symbol("files");
type Loaded = JobSettings & { [FILES]?: ReadonlyMap<SettingName, { path: string; text: string | undefined }> };

/**
 * Reads a job's options from variables named as the command's are, `_FILE` forms included, and throws a `ConfigError`
 * with every fault in them. It reads no `.env`, and asks for nothing that is missing: the caller may still add to it.
 */
export function loadConfig(env: Readonly<Record<string, string | undefined>>): JobSettings {
  const draft = new Draft();
  const layers = [variablesLayer(env)];
  for (const name of NAMES) {
    const fault = take(name, layers, draft);
    if (fault !== undefined) draft.refuse(name, fault[1], fault[0]);
  }
  check(draft, {});
  if (draft.faults.length > 0) throw new ConfigError(draft.faults);
  const entries = [...draft.texts].map(([name, text]) => [optionName(name), SCHEMA.get(name)?.kind.toOption(text)]);
  const options = Object.fromEntries(entries) as Loaded;
  const files = [...draft.files]
    .filter(([name]) => !SCHEMA.get(name)?.hasFile)
    .map(([name, path]) => [name, { path, text: draft.texts.get(name) }] as const);
  if (files.length > 0) options[FILES] = new Map(files);
  return options;
}

/** Puts options' names in the place of variables', but leaves quoted values and excerpts alone. */
function inOptionNames({ setting, message }: ConfigFault): ConfigFault {
  const isClause = (word: string): boolean => word === "WHERE" && setting === "QUERIES";
  const rename = (word: string): string =>
    SCHEMA.has(word as SettingName) && !isClause(word) ? optionName(word) : word;
  return { setting: rename(setting), message: message.replace(/\n[^]*|"(?:[^"\\\n]|\\.)*"|\b[A-Z][A-Z_]+\b/g, rename) };
}

function unknownOptions(options: JobSettings): ConfigFault[] {
  const known = new Set(NAMES.map(optionName));
  return Object.keys(options)
    .filter((key) => !known.has(key))
    .map((key) => {
      const near = nearestName(key, NAMES);
      return { setting: key, message: `is not an option${near ? `; did you mean ${optionName(near)}?` : ""}` };
    });
}

/** Throws one `ConfigError` with every fault, by the options' names. */
export function settingsFromOptions(options: JobSettings, needs: Needs): Settings {
  const draft = new Draft();
  for (const [name, { kind }] of OPTIONS) {
    const option = (options as Readonly<Record<string, unknown>>)[optionName(name)] ?? "";
    const text = typeof option === "string" ? tidy(name, option) : kind.spell?.(option);
    if (text === "") continue;
    const takes = kind.spell === undefined ? `${kind.placeholder}, as text` : kind.placeholder;
    const wrongType = `cannot be this ${Array.isArray(option) ? "array" : typeof option}; it takes ${takes}`;
    const file = (options as Loaded)[FILES]?.get(name);
    // A value that the program has put in the place of the file's is its own.
    const why = text === undefined ? wrongType : draft.offer(name, text, file?.text === text ? file.path : undefined);
    if (why !== undefined) draft.refuse(name, why);
  }
  const settings = check(draft, needs);
  const faults = [...unknownOptions(options), ...draft.faults.map(inOptionNames)];
  if (faults.length > 0) throw new ConfigError(faults);
  return settings;
}
