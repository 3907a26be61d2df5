import { definitionsOf } from "../../../src/config/definitions.js";
import { readSettings } from "../../../src/config/load.js";
import { faultsOf } from "../../config/read.js";

export type Env = Record<string, string | undefined>;

export function definitionsIn(env: Env) {
  return definitionsOf(readSettings({ env: { TIME_FIELD: "ts", ...env } }, { definition: true }).settings);
}

export const sql = (text: string, env: Env = {}) => definitionsIn({ QUERIES: text, ...env });

export const sqlFaults = (text: string, env: Env = {}) => faultsOf(() => sql(text, env));
