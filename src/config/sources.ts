/** Finds each setting's text among the flags, the environment and the file. */
import type { ConfigFault } from "../base/errors.js";
import { truncate } from "../base/format.js";
import { encodingNamed } from "../formats/text/encoding.js";
import type { Draft } from "./draft.js";
import { parseEnvFile } from "./env-file.js";
import { FLAGS, namesOf } from "./flags.js";
import { Misfit } from "./kinds/kinds.js";
import { NOT_TEXT, readTextFile } from "./kinds/text-file.js";
import { nearestName } from "./near-miss.js";
import { SCHEMA, type SettingName, tidy } from "./schema.js";

/** One source's values by name. It holds no empty one. */
export type Layer = ReadonlyMap<string, string>;

const KNOWN = FLAGS.map((flag) => flag.name);
const FILE_FAULTS_MAX = 10;

function layerOf(entries: Iterable<readonly [string, string]>): Layer {
  const tidied = [...entries].map(([name, text]) => [name, tidy(name, text)] as const);
  return new Map(tidied.filter(([, text]) => text !== ""));
}

/** Drops double quotes around a whole value, since `docker --env-file` keeps them. */
export function variablesLayer(variables: Readonly<Record<string, string | undefined>>): Layer {
  return layerOf(Object.entries(variables).map(([name, text = ""]) => [name, text.replace(/^\s*"(.*)"\s*$/s, "$1")]));
}

export function fileLayer(path: string, draft: Draft, encoding = ""): Layer {
  const text = readTextFile(path, encodingNamed(encoding));
  if (text instanceof Misfit) {
    const remedy =
      text === NOT_TEXT
        ? "save it as UTF-8, or set INPUT_ENCODING by a flag or in the environment"
        : "give the path of a file of NAME=value lines";
    const message = `${JSON.stringify(path)} ${text.why}; ${remedy}`;
    draft.faults.push({ setting: "--config", message });
    return new Map();
  }
  const { values, faults } = parseEnvFile(text);
  draft.faults.push(...faults.slice(0, FILE_FAULTS_MAX).map((message) => ({ setting: path, message })));
  return layerOf(values);
}

/** A secret pasted where its file's path belongs must not be shown. */
function showPath(path: string): string {
  return /^(?:(?:[.~]{0,2}\/|[a-z]:\\)[\w ./\\-]+|[\w/-]+\.[a-z]{2,6})$/i.test(path)
    ? JSON.stringify(path)
    : "the value";
}

/** Offers a setting to the draft from the first layer that has it. Gives the name at fault and why, if any. */
export function take(name: SettingName, layers: readonly Layer[], draft: Draft): [string, string] | undefined {
  const layer = layers.find((it) => namesOf(name).some((spelt) => it.has(spelt)));
  const [spelt, second] = namesOf(name).filter((it) => layer?.has(it));
  if (layer === undefined || spelt === undefined) return undefined;
  if (second !== undefined) return [name, `is set together with ${second}; keep one of them`];
  let text = layer.get(spelt) ?? "";
  if (spelt !== name) {
    const isSecret = SCHEMA.get(name)?.secret === true;
    const content = readTextFile(text, isSecret ? undefined : encodingNamed(draft.texts.get("INPUT_ENCODING") ?? ""));
    const [path, what] = isSecret ? [showPath(text), "secret"] : [JSON.stringify(truncate(text, 200)), "queries"];
    if (content instanceof Misfit) {
      const ofText = content === NOT_TEXT ? "save it as UTF-8, or set INPUT_ENCODING" : "give the path of the queries";
      return [spelt, `${path} ${content.why}; ${isSecret ? "give the secret's file" : ofText}`];
    }
    if (content.trim() === "") return [spelt, `${path} names an empty file; put the ${what} in it`];
    text = tidy(name, content);
  }
  const why = draft.offer(name, text, spelt === name ? undefined : layer.get(spelt));
  return why === undefined ? undefined : [spelt, why];
}

/** The names that are no settings but look meant for Weir. */
export function nearMisses(env: Layer, file: Layer, draft: Draft): ConfigFault[] {
  const misses: ConfigFault[] = [];
  for (const name of new Set([...file.keys(), ...env.keys()])) {
    if (KNOWN.includes(name)) continue;
    if (name.startsWith("AWS_") && !env.has(name)) {
      draft.warnings.push(`${name} has no effect in a settings file; the AWS SDK reads it from the environment`);
    }
    const near = nearestName(name, KNOWN);
    if (near === undefined) continue;
    // The environment is shared with other programs, so a name there is a miss only where the setting is lacking.
    const setting = (SCHEMA.has(near as SettingName) ? near : near.replace(/_FILE$/, "")) as SettingName;
    if (file.has(name) || (!draft.has(setting) && name.length >= 5)) {
      misses.push({ setting: name, message: `is not a setting and is ignored; did you mean ${near}?` });
    }
  }
  return misses;
}
