import { existsSync } from "node:fs";
import { settingsHelp } from "../../config/help.js";
import { readSettings } from "../../config/load.js";
import { ConfigError, HaltError, isSystemError, loggable, TaskError } from "../../base/errors.js";
import { nearestWord, parseArguments } from "./arguments.js";
import { type CommandSpec, UsageError } from "./commands/command.js";
import { COMMANDS } from "./commands.js";
import { help, helpHint, version } from "./help.js";
import { createLogger } from "./terminal/logger.js";

let log = createLogger("info");

/** Runs the command line and gives the exit code. What it does not know of is a bug: it is logged, and exits 1. */
export async function main(argv: readonly string[]): Promise<number> {
  process.on("uncaughtException", (error) => {
    log.progress(undefined);
    log.fatal({ err: loggable(error) }, "Weir has a bug and stops. The last checkpoint is safe.");
    process.exit(1);
  });
  process.stdout.on("error", (error) => {
    // Whoever reads the results, such as `head`, has seen enough.
    if (isSystemError(error, "EPIPE")) process.exit(0);
    throw error;
  });
  try {
    return await dispatch(argv);
  } catch (error) {
    log.progress(undefined);
    if (error instanceof UsageError) return refuse(`${error.message}\n${helpHint(commandsIn(argv))}`);
    if (error instanceof ConfigError) {
      const faults = error.faults.map(({ setting, message }) => `  ${setting}: ${message.replaceAll("\n", "\n    ")}`);
      return refuse(`Weir cannot run with these settings:\n${faults.join("\n")}`);
    }
    if (!(error instanceof HaltError || error instanceof TaskError)) throw error;
    log.fatal({}, error.message);
    return 1;
  }
}

function refuse(message: string): number {
  process.stderr.write(`${message}\n`);
  return 2;
}

/** The name of the command that these words begin with, or the first word of several, as `dlq` is, or else "". */
function commandsIn([first = "", second = ""]: readonly string[]): string {
  const names = Object.keys(COMMANDS);
  const name = names.find((it) => it === `${first} ${second}` || it === first);
  return name ?? (names.some((it) => it.startsWith(`${first} `)) ? first : "");
}

async function dispatch(argv: readonly string[]): Promise<number> {
  const words = argv[0] === "help" ? argv.slice(1) : argv;
  const [first = ""] = words;
  const name = commandsIn(words);
  if (["--version", "-v", "version"].includes(first)) return say(`${version()}\n`);
  if (first === "settings") return say(settingsHelp());
  if (argv[0] === "help" || argv.includes("--help") || argv.includes("-h")) return say(help(name));
  if (!Object.hasOwn(COMMANDS, name)) throw new UsageError(noSuchCommand(first));

  const spec = COMMANDS[name] as CommandSpec;
  const { flags, ...given } = parseArguments(name, spec, argv.slice(name.split(" ").length));
  const file =
    (given.options.config as string | undefined) ?? (!spec.writesEnvFile && existsSync(".env") ? ".env" : undefined);
  const sources = { flags, env: process.env, file };
  const { warnings, ...read } = readSettings(sources, spec.needs(given));
  log = createLogger(read.settings.logLevel);
  for (const warning of warnings) log.warn({}, warning);
  return (await spec.load()).run({ ...given, ...read, sources, log });
}

function say(text: string): number {
  process.stdout.write(text);
  return 0;
}

function noSuchCommand(word: string): string {
  const names = Object.keys(COMMANDS);
  const family = names.filter((it) => it.startsWith(`${word} `));
  if (family.length > 0) return `Say which: ${family.map((name) => `weir ${name}`).join(", ")}.`;
  if (word === "" || word.startsWith("-")) return "Name a command first, as in: weir run";
  const nearest = nearestWord(
    word,
    names.map((name) => name.split(" ")[0] as string),
  );
  return `There is no command "${word}".${nearest === undefined ? "" : ` Did you mean ${nearest}?`}`;
}
