// What the soak and the failover measurement have in common.
import { constants } from "node:os";
import { parseArgs } from "node:util";
import type { Servers } from "../../test/faults/catalogue/index.js";
import { type KafkaOptions, startInflux, startKafka, Unavailable } from "../../test/stack/index.js";
import { buildWeir } from "../../test/support/build.js";
import { cleanUp, onEnd } from "../../test/support/index.js";

export function usageError(message: string): never {
  console.error(message);
  process.exit(2);
}

/** Reads flags that each take a whole number. */
export function numericFlags<Name extends string>(defaults: Record<Name, number>): Record<Name, number> {
  const names = Object.keys(defaults) as Name[];
  const usage = `The flags and their defaults: ${names.map((name) => `--${name} ${defaults[name]}`).join(" ")}`;
  const options = Object.fromEntries(names.map((name) => [name, { type: "string" } as const]));
  const { values, positionals } = parseArgs({ options, strict: false });
  if (positionals.length > 0 || Object.keys(values).some((name) => !(name in defaults))) usageError(usage);
  const flags = { ...defaults };
  for (const [name, given] of Object.entries(values)) {
    if (!/^\d{1,9}$/.test(String(given))) usageError(`--${name} takes a whole number of at most nine digits. ${usage}`);
    flags[name as Name] = Number(given);
  }
  return flags;
}

/** Builds Weir, unless WEIR_TEST_CLI names a build. */
export async function build(): Promise<void> {
  if (process.env.WEIR_TEST_CLI) return;
  const folder = await buildWeir();
  onEnd(() => folder.remove());
}

/** Builds Weir, and starts servers that nobody else uses. */
export async function prepare(kafkaOptions: KafkaOptions): Promise<Servers> {
  await build();
  const influx = await startInflux();
  onEnd(() => influx.close());
  const kafka = await startKafka({ proxyRoutes: 0, ...kafkaOptions });
  onEnd(() => kafka.close());
  return { kafka, influx };
}

/** Runs a script, and exits 0 if it says that all is well. However it ends, its processes and folders go with it. */
export async function runScript(script: () => Promise<boolean>): Promise<never> {
  const quit = (signal: NodeJS.Signals): never => process.exit(128 + constants.signals[signal]);
  process.on("SIGINT", quit).on("SIGTERM", quit);
  const parent = process.ppid;
  setInterval(() => process.ppid === parent || quit("SIGHUP"), 500).unref();
  let isWell = false;
  try {
    isWell = await script();
  } catch (error) {
    if (!(error instanceof Unavailable)) throw error;
    console.error(error.message);
  } finally {
    await cleanUp();
  }
  process.exit(isWell ? 0 : 1);
}

/** The value that this share of them does not exceed, by the nearest rank. */
export function percentile(values: readonly number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.ceil(values.length * share) - 1]!;
}

/** The first column is text, and the others are numbers. */
export function printTable(rows: readonly (readonly (string | number)[])[]): void {
  const widths = rows[0]!.map((_, at) => Math.max(...rows.map((row) => String(row[at]).length)));
  for (const row of rows) {
    console.log(row.map((cell, at) => String(cell)[at === 0 ? "padEnd" : "padStart"](widths[at]!)).join("  "));
  }
}
