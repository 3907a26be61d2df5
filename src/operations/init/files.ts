/** The two files of a drafted job. */
import { closeSync, fstatSync, lstatSync, openSync, rmSync, writeFileSync } from "node:fs";
import { ConfigError, HaltError, isSystemError } from "../../base/errors.js";
import { formatEnvEntry, parseEnvFile } from "../../config/env-file.js";
import { type GivenText, givenTexts, readSettings, type Sources } from "../../config/load.js";
import { SCHEMA, SECTIONS } from "../../config/schema.js";
import { type DraftQuery, statementOf } from "./statement.js";

export const ENV_FILE = ".env";
export const SQL_FILE = "queries.sql";

/** These are in the SQL. */
const OF_ONE_QUERY = new Set(["GROUP_BY", "AGGREGATES", "WHERE", "MEASUREMENT", "WINDOW_SIZE", "WINDOW_SLIDE"]);

const INFLUX_TO_FILL = `# Fill these in before weir check and weir run. For InfluxDB 1 or 3, INFLUX_DATABASE takes the place
# of the organization and the bucket.
#INFLUX_URL=http://localhost:8086
#INFLUX_ORG=
#INFLUX_BUCKET=
#INFLUX_TOKEN=`;

export interface JobFiles {
  readonly env: string;
  readonly sql: string;
  readonly holdsSecret: boolean;
  /** The secrets that stay in the environment, by name. */
  readonly secretsLeft: readonly string[];
  /** The variables of the environment that the SQL has taken over, and that cannot stay set beside it. */
  readonly superseded: readonly string[];
}

/** `sources` have every setting. It throws unless the two texts give a sound job. */
export function jobFilesOf(sources: Sources, queries: readonly DraftQuery[]): JobFiles {
  const given = givenTexts(sources);
  const isSecret = ({ name, spelt }: GivenText): boolean => SCHEMA.get(name)?.secret === true && spelt === name;
  // Whoever keeps a secret in the environment does not want it on a disk.
  const isLeft = (it: GivenText): boolean => isSecret(it) && it.isFromEnv;
  const own = given.filter(({ name }) => !OF_ONE_QUERY.has(name));
  const sections = Object.entries(SECTIONS).flatMap(([title, section]) => {
    const lines = own
      .filter(({ name }) => name in section)
      .map((it) => (isLeft(it) ? `# ${it.name} comes from the environment.` : formatEnvEntry(it.spelt, it.text)));
    if (title === "InfluxDB" && !own.some(({ name }) => name === "INFLUX_URL")) lines.unshift(INFLUX_TO_FILL);
    if (title === "Query") lines.unshift(formatEnvEntry("QUERIES_FILE", SQL_FILE));
    return lines.length === 0 ? [] : [[`# ${title}`, ...lines].join("\n")];
  });
  const env = `${["# weir help settings lists every setting.", ...sections].join("\n\n")}\n`;
  const sql = `${queries.map(statementOf).join("\n\n")}\n`;

  const { values } = parseEnvFile(env);
  const lost = own.find((it) => !isLeft(it) && values.get(it.spelt) !== it.text);
  if (lost !== undefined) {
    throw new ConfigError([{ setting: lost.spelt, message: `cannot be written to ${ENV_FILE}; give it on one line` }]);
  }
  readSettings(
    { flags: { ...Object.fromEntries(own.map((it) => [it.spelt, it.text])), QUERIES: sql } },
    { definition: true },
  );
  return {
    env,
    sql,
    holdsSecret: own.some((it) => isSecret(it) && !isLeft(it)),
    secretsLeft: own.filter(isLeft).map(({ name }) => name),
    superseded: [...OF_ONE_QUERY].filter((name) => sources.env?.[name]),
  };
}

/** A link that leads nowhere counts too. */
export function existingJobFiles(): string[] {
  return [ENV_FILE, SQL_FILE].filter((path) => lstatSync(path, { throwIfNoEntry: false }) !== undefined);
}

/** Writes both to the working folder, or neither. It replaces no file. */
export function writeJobFiles({ env, sql, holdsSecret }: JobFiles): void {
  const made: string[] = [];
  const create = (path: string, mode: number, text: string, mustBePrivate: boolean): void => {
    const file = openSync(path, "wx", mode);
    made.push(path);
    try {
      // Some file systems ignore the mode. Windows has none, and keeps a user's folders private.
      if (mustBePrivate && process.platform !== "win32" && (fstatSync(file).mode & 0o077) !== 0) {
        throw new HaltError(`Others could read ${path} in this folder. Give each secret by its _FILE setting.`);
      }
      writeFileSync(file, text);
    } finally {
      closeSync(file);
    }
  };
  try {
    // Secrets are often added to it later, so it is private even with none.
    create(ENV_FILE, 0o600, env, holdsSecret);
    create(SQL_FILE, 0o666, sql, false);
  } catch (error) {
    for (const path of made) rmSync(path);
    if (!isSystemError(error)) throw error;
    throw new HaltError(`Cannot write the job's files here: ${error.message}`, { cause: error });
  }
}
