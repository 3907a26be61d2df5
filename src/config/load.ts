/** The settings as the command reads them. */
import { ConfigError } from "../base/errors.js";
import { check } from "./checks.js";
import { Draft } from "./draft.js";
import { namesOf } from "./flags.js";
import { SCHEMA, type SettingName } from "./schema.js";
import type { Needs, Settings } from "./settings.js";
import { fileLayer, type Layer, nearMisses, take, variablesLayer } from "./sources.js";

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

function layersOf(sources: Sources, draft: Draft): [flags: Layer, env: Layer, file: Layer] {
  const flags = variablesLayer(sources.flags ?? {});
  const env = variablesLayer(sources.env ?? {});
  const encoding = flags.get("INPUT_ENCODING") ?? env.get("INPUT_ENCODING");
  return [flags, env, sources.file === undefined ? new Map() : fileLayer(sources.file, draft, encoding)];
}

export interface GivenText {
  readonly name: SettingName;
  /** Its name, or its `_FILE` form, whose text is the path. */
  readonly spelt: string;
  readonly text: string;
  readonly isFromEnv: boolean;
}

/** Each setting that is given, as the first source that has it spells it. Nothing is checked. */
export function givenTexts(sources: Sources): GivenText[] {
  const layers = layersOf(sources, new Draft());
  return [...SCHEMA.keys()].flatMap((name) => {
    const found = layers.flatMap((layer) =>
      namesOf(name)
        .filter((spelt) => layer.has(spelt))
        .map((spelt) => ({ name, spelt, text: layer.get(spelt) as string, isFromEnv: layer === layers[1] })),
    );
    return found.slice(0, 1);
  });
}

/** Throws one `ConfigError` with every fault. */
export function readSettings(sources: Sources, needs: Needs): ReadSettings {
  const draft = new Draft();
  const [flags, env, file] = layersOf(sources, draft);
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
