import { ConfigError } from "../../../base/errors.js";
import { definitionsOf } from "../../../config/definitions.js";
import { formatSql } from "../../../query/sql/print.js";
import { problemOfName } from "../../../query/sql/read.js";
import { print } from "../terminal/output.js";
import type { Invocation } from "./command.js";

export async function run({ settings }: Invocation): Promise<number> {
  // The time is no part of the SQL, so it need not be set.
  const definitions = definitionsOf({ ...settings, timeField: settings.timeField ?? "timestamp()" });
  const problem = problemOfName(definitions[0]);
  if (problem !== undefined) throw new ConfigError([{ setting: "MEASUREMENT", message: `in SQL, ${problem}` }]);
  await print([definitions.map((it) => formatSql(it, settings.windowZone)).join("\n\n")]);
  return 0;
}
