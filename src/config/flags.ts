import { yesOrNo } from "./kinds/kinds.js";
import { flagName, SCHEMA, type SettingName } from "./schema.js";

export interface Flag {
  /** The variable's name, such as `INFLUX_TOKEN_FILE`. */
  readonly name: string;
  /** The flag without its dashes, such as `influx-token-file`. */
  readonly flag: string;
  /** It may stand alone, for `true`. */
  readonly boolean: boolean;
}

/** A setting's own name, and its `_FILE` form if it has one. */
export function namesOf(name: SettingName): string[] {
  const setting = SCHEMA.get(name);
  return setting?.secret || setting?.hasFile ? [name, `${name}_FILE`] : [name];
}

export const FLAGS: readonly Flag[] = [...SCHEMA].flatMap(([setting, { kind }]) =>
  namesOf(setting).map((name) => ({ name, flag: flagName(name), boolean: kind === yesOrNo })),
);
