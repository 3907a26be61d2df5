/** Secrets and certificates follow their files, so that a rotation needs no restart. */
import { statSync } from "node:fs";
import { resolve } from "node:path";
import { isSystemError } from "../base/errors.js";
import { Misfit } from "./kinds/kinds.js";
import { SCHEMA, type SettingName, tidy } from "./schema.js";
import type { Follower, Settings } from "./settings.js";
import { readTextFile } from "./kinds/text-file.js";

/** A setting as it is now. Ask at each use, and keep no copy. */
export function latest<Key extends keyof Settings>(settings: Settings, key: Key): Settings[Key] {
  return (settings.followers?.get(key)?.() as Settings[Key] | undefined) ?? settings[key];
}

/** Reads the file whenever it has changed. While it is gone, empty or does not fit, the last good value stands. */
export function follow(name: SettingName, file: string): Follower {
  const path = resolve(file);
  let seen: string | undefined;
  let value: unknown;
  return () => {
    const version = versionOf(path);
    if (version === undefined || version === seen) return value;
    const text = readTextFile(path);
    if (text instanceof Misfit || text.trim() === "") return value;
    seen = version;
    const fresh = SCHEMA.get(name)?.kind.parse(tidy(name, text));
    if (!(fresh instanceof Misfit)) value = fresh;
    return value;
  };
}

/** A pipe has none: it can be read only once. */
function versionOf(path: string): string | undefined {
  try {
    const stats = statSync(path);
    return stats.isFile() ? [stats.ino, stats.size, stats.ctimeMs].join() : undefined;
  } catch (error) {
    if (!isSystemError(error)) throw error;
    return undefined;
  }
}
